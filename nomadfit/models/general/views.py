"""Improve a seed by a small fit in two views, so that the full fit mostly needs one pass.

Across a uniform field a track is a circle, and along the field it rises evenly with that circle's
arc. Both views are linear in five parameters: the circle's offset and angle from the seed, its
curvature, the offset along the field and the slope. With kinks where the matter is, this model
costs a third of a pass. It takes the particle to be fast.
"""

from typing import NamedTuple

from nomadfit.models.general.frames import Motion3D
from nomadfit.models.general.helix import UniformField
from nomadfit.models.general.measurements import HitLine
from nomadfit.models.general.step import LEAST_COSINE
from nomadfit.models.lane_model import Group
from nomadfit.physics.material import HIGHLAND_ENERGY, Medium
from nomadfit.physics.particles import CURVATURE_PER_TESLA
from nomadfit.simd.control import Carried, Index, loop, when, when_any
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import (
    Condition,
    Real,
    away_from_zero,
    indicator,
    inverse_where,
    magnitude,
    maximum,
)
from nomadfit.simd.matrices import Matrix, Vector, apply, congruence, dot, pack, unpack
from nomadfit.simd.memory import Records
from nomadfit.simd.quadratic import add_measurement, add_noise, minimise, nothing_known
from nomadfit.simd.vectors import cross, either, minus, plus, scaled, unit

HIGHLAND_FACTOR = 0.72  # of 2% of a radiation length
LOSS_OVER_XI = 25.0  # of a fast particle
# A seed stays as it is beyond these.
WIDEST_TURN = 1.0  # radians on one step
STEEPEST = 30.0  # slope
LARGEST_CHI2 = 10.0  # for each hit
_SIZE = 5


class _Node(NamedTuple):
    """The seed's direction across the field, and how far along it an offset moves the hit."""

    x: Real
    y: Real
    z: Real
    slide_by_offset: Real
    slide_by_rise: Real


class _Step(NamedTuple):
    """Of the seed."""

    arc: Real
    turn: Real
    miss: Real  # of its chord, sideways from its mean direction
    rise: Real
    slowing: Real  # the factor on the curvature
    lever: Real  # the arc from its matter to its end
    curvature_by_slope: Real  # a kink keeps the momentum

    def mapping(self) -> Matrix:
        """Acts on the parameters and a 1. An arc's chord has the mean of its two directions."""
        arc, turn = self.arc, self.turn
        return [
            [1.0, arc, 0.5 * arc * arc, 0.0, 0.0, -0.5 * arc * turn - self.miss],
            [0.0, 1.0, arc, 0.0, 0.0, -turn],
            [0.0, 0.0, self.slowing, 0.0, 0.0, 0.0],
            [0.0, 0.0, 0.0, 1.0, arc, -self.rise],
            [0.0, 0.0, 0.0, 0.0, 1.0, 0.0],
            [0.0, 0.0, 0.0, 0.0, 0.0, 1.0],
        ]

    def shifts(self) -> list[Vector]:
        """Two kinks, and the offset that matter adds by being spread out."""
        return [
            [self.lever, 1.0, 0.0, 0.0, 0.0],
            [0.0, 0.0, self.curvature_by_slope, self.lever, 1.0],
            [self.arc, 0.0, 0.0, 0.0, 0.0],
        ]


VIEW_SLOTS = len(_Node._fields) + len(_Step._fields) + 3 * (_SIZE + 1)


class TwoViews:
    def __init__(
        self,
        group: Group,
        field: UniformField,
        lines: Records[HitLine],
        motions: Records[Motion3D],
        material: Records[Medium],
    ) -> None:
        self._group, self._lines, self._motions, self._material = group, lines, motions, material
        self._axis, self._bend = field.axis, CURVATURE_PER_TESLA * field.tesla
        self._nodes, self._steps = group.scratch.tuples(_Node), group.scratch.tuples(_Step)
        self._gains: Records[Matrix] = group.scratch.matrices(3, _SIZE + 1)

    def improve(self, wanted: Condition) -> None:
        group, faults, hits = self._group, Carried([0.0]), Carried([0.0])
        with when_any(wanted):
            known = Carried(pack(nothing_known(_SIZE)))
            for done in loop(group.length):
                k = group.length - done - 1
                slope = self._place(k)
                with when(done):
                    known.set(pack(self._step_back(k, slope, unpack(known.get()))))
                    faults.add([indicator(magnitude(self._steps[k].turn) > WIDEST_TURN)])
                faults.add([indicator(magnitude(slope) > STEEPEST)])
                known.set(pack(self._with_hit(k, slope, unpack(known.get()))))
                hits.add([group.used[k]])
            best = minimise(unpack(known.get()))
            is_sound = (best.value < LARGEST_CHI2 * hits.get()[0]) & (faults.get()[0] < 0.5)
            self._move(best.position, wanted & is_sound & (best.factors.rank() > _SIZE - 0.5))

    def _place(self, k: Index) -> Real:
        """Returns the seed's slope."""
        direction = self._motions[k].direction
        along = dot(direction, self._axis)
        secant = 1.0 / sqrt(maximum(1.0 - along * along, 1e-12))
        x, y, z = scaled(plus(direction, (-along, self._axis)), secant)
        self._nodes.update(k, x=x, y=y, z=z)
        return along * secant

    def _with_hit(self, k: Index, slope: Real, known: Matrix) -> Matrix:
        line, ahead = self._lines[k], self._nodes[k][:3]
        side, normal = cross(ahead, self._axis), cross(line[3:6], line[6:9])
        heading, apart = plus(ahead, (slope, self._axis)), minus(line[:3], self._motions[k].point)
        secant = -1.0 / away_from_zero(dot(normal, heading), LEAST_COSINE)
        slides = [secant * dot(normal, each) for each in (side, self._axis)]
        self._nodes.update(k, slide_by_offset=slides[0], slide_by_rise=slides[1])
        for axis, variance in ((line[3:6], line.variance_u), (line[6:9], line.variance_v)):
            along = dot(axis, heading)
            offset, rise = (
                dot(axis, each) + slide * along
                for each, slide in zip((side, self._axis), slides, strict=True)
            )
            weight = inverse_where(self._group.used[k] * variance > 0.0, variance)
            known = add_measurement(known, [offset, 0.0, 0.0, rise, 0.0], dot(axis, apart), weight)
        return known

    def _step_back(self, k: Index, slope: Real, known: Matrix) -> Matrix:
        start, medium = self._motions[k], self._material[k]
        before, after = self._nodes[k][:3], self._nodes[k + 1][:3]
        chord, ahead = (
            minus(self._motions[k + 1].point, start.point),
            unit(plus(before, (1.0, after))),
        )
        side, secant_squared = cross(ahead, self._axis), 1.0 + slope * slope
        swing = dot(minus(after, before), side)  # 2 sin(turn / 2)
        stretch = 1.0 + swing * swing * (1 / 24 + swing * swing * (3 / 640))
        arc = stretch * dot(chord, ahead)
        self._steps[k] = step = _Step(
            arc,
            stretch * swing,
            dot(chord, side),
            dot(chord, self._axis),
            1.0 + LOSS_OVER_XI * medium.xi * magnitude(start.q_over_p),
            medium.lever * arc,
            self._bend * start.q_over_p * slope / sqrt(secant_squared),
        )
        variance = HIGHLAND_FACTOR * (HIGHLAND_ENERGY * start.q_over_p) ** 2 * medium.inverse_x0
        variances = scaled([1.0, secant_squared, medium.spread], variance * secant_squared)
        known, self._gains[k], _ = add_noise(
            known, list(zip(step.shifts(), variances, strict=True))
        )
        return congruence(known, step.mapping())

    def _move(self, first: Vector, chosen: Condition) -> None:
        state = Carried(first)
        for k in loop(self._group.length):
            with when(k):
                step, here = self._steps[k - 1], state.get()
                here = apply(step.mapping(), [*here, 1.0])[:-1]
                for shift, gain in zip(step.shifts()[::-1], self._gains[k - 1][::-1], strict=True):
                    here = plus(here, (dot(gain, [*here, 1.0]), shift))
                state.set(here)
            (offset, angle, curvature, rise, slope), node = state.get(), self._nodes[k]
            old, ahead = self._motions[k], node[:3]
            slide = offset * node.slide_by_offset + rise * node.slide_by_rise
            side, angle = cross(ahead, self._axis), angle + curvature * slide
            point = plus(
                old.point, (offset, side), (slide, ahead), (rise + slope * slide, self._axis)
            )
            sine = 1.0 / sqrt(1.0 + angle * angle + slope * slope)
            direction = scaled(plus(ahead, (angle, side), (slope, self._axis)), sine)
            moved = [*point, *direction, curvature * sine / self._bend, old.t]
            self._motions[k] = Motion3D(*either(chosen, moved, old))
