"""The exact helix in a uniform field of any direction, with its derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

from nomadfit.physics.particles import CURVATURE_PER_TESLA
from nomadfit.simd.elementary import sinc
from nomadfit.simd.lanes import Real, clip
from nomadfit.simd.matrices import Vector, dot
from nomadfit.simd.vectors import cross, plus, scaled

LARGEST_HALF_TURN = 3.0
_NONE = (0.0, 0.0, 0.0)


class Variation(NamedTuple):
    """A small change of a trajectory."""

    point: Vector = _NONE
    direction: Vector = _NONE
    q_over_p: Real = 0.0


class Slowing3D(NamedTuple):
    """By what factors a step's loss changes q/p and its variations, and where, as in Medium."""

    ratio: Real = 1.0
    slope: Real = 1.0
    lever: Real = 0.5
    spread: Real = 0.0


class Flown(NamedTuple):
    point: Vector
    direction: Vector
    variations: Sequence[Variation]
    end_field: Vector
    mean_field: Vector


class UniformField(NamedTuple):
    axis: tuple[Real, Real, Real]  # a unit vector
    tesla: Real

    def mean_between(self, start: Vector, end: Vector) -> Vector:
        """On the straight way."""
        return scaled(self.axis, self.tesla)

    def propagate(
        self,
        point: Vector,
        direction: Vector,
        q_over_p: Real,
        path: Real,
        strength: Real,
        variations: Sequence[Variation],
        slowing: Slowing3D,
    ) -> Flown:
        """`strength` scales the field. The direction obeys d' = c q/p d x B."""
        half_by_q = 0.5 * CURVATURE_PER_TESLA * self.tesla * strength * path
        gain, lever = q_over_p * (slowing.ratio - 1.0), slowing.lever
        half = clip(half_by_q * (q_over_p + lever * gain), LARGEST_HALF_TURN)
        ratio, slope = sinc(half)
        sin, cos = half * ratio, ratio + half * slope

        def turned(vector: Vector, along: Real, across: Real, sideways: Real) -> list[Real]:
            """These factors on its parts along the field, across it, and turned by 90 degrees."""
            parallel = (along - across) * dot(vector, self.axis)
            side = cross(vector, self.axis)
            return plus(scaled(vector, across), (parallel, self.axis), (sideways, side))

        rotation = 1.0, 1.0 - 2.0 * sin * sin, 2.0 * sin * cos
        travel = path, path * ratio * cos, path * ratio * sin
        end = turned(direction, *rotation)
        by_half = 0.0, path * (slope * cos - ratio * sin), path * ratio * (cos + half * slope)
        by_q, inward = half_by_q * (1.0 + lever * (slowing.slope - 1.0)), cross(end, self.axis)
        point_by_q, direction_by_q = (
            scaled(turned(direction, *by_half), by_q),
            scaled(inward, 2.0 * by_q),
        )
        # The mean q/p gives the right turn, but the extra turn comes late and moves the end less.
        late = half_by_q * path * gain * (lever * lever + slowing.spread - lever)
        varied = [
            Variation(
                plus(at, (1.0, turned(aim, *travel)), (q, point_by_q)),
                plus(turned(aim, *rotation), (q, direction_by_q)),
                q,
            )
            for at, aim, q in variations
        ]
        field = scaled(self.axis, self.tesla * strength)
        return Flown(
            plus(point, (1.0, turned(direction, *travel)), (late, inward)),
            end,
            varied,
            field,
            field,
        )
