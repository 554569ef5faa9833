"""This model inside the kernel. See `models.lane_model` for what each method is asked."""

from math import nan
from typing import NamedTuple

from nomadfit.models.general.frames import Axes, Frame, Motion3D, path_between
from nomadfit.models.general.helix import UniformField
from nomadfit.models.general.measurements import HitLine
from nomadfit.models.general.step import LEAST_COSINE, Field, inverted, jacobian_of, transport
from nomadfit.models.general.views import VIEW_SLOTS, TwoViews
from nomadfit.models.lane_model import (
    FARTHEST_REFERENCE,
    KINK_VARIANCE,
    SECOND_ORDER_IN_SIGMA,
    Group,
    Kink,
    ModelShape,
    Residual,
    Sensitivity,
    Step,
)
from nomadfit.models.material_effects import ParticleHypothesis, Sheets
from nomadfit.models.parameters import PARAMETERS, State
from nomadfit.physics.material import Medium
from nomadfit.physics.particles import CURVATURE_PER_TESLA
from nomadfit.simd.control import Carried, Index, loop
from nomadfit.simd.elementary import sin_cos, sqrt
from nomadfit.simd.lanes import Real, away_from_zero, clip, indicator, magnitude, minimum, where
from nomadfit.simd.matrices import Matrix, Vector, congruence, dot
from nomadfit.simd.memory import Buffer, Records
from nomadfit.simd.vectors import either, minus, plus

LEAST_KINK = 0.03  # radians: the prior on a kink that the reference does not have yet
LARGEST_SLIDE = 0.05  # radians of turn: a slide is straight, and long where a track grazes
LONGEST_STEP_BACK = 3.0  # cm: overlapping modules and neighbouring wires may be listed either way


class _Linearised(NamedTuple):
    path: Real
    overshoot: Real  # of the way to the next frame, if the step has a kink
    q_slope: Real
    bending: Real


class GeneralTables(NamedTuple):
    sigma_over_length: Buffer  # of each track: its best hit's error over its length
    lines: Buffer  # rows of HitLine
    reference: Buffer  # rows of Motion3D
    material: Buffer  # rows of Medium: the sums over each step
    in_sheets: Buffer
    field: Field  # its type decides between the helix and Runge-Kutta
    axes: Axes
    strongest_field: Real  # T
    drift_velocity: float | None  # None compiles a smaller kernel, without the time

    def lane_model(self, group: Group) -> "GeneralLanes":
        return GeneralLanes(self, group)

    def shape(self) -> ModelShape:
        kinds = (HitLine, Motion3D, Medium, _Linearised, Sheets)
        slots = sum(len(kind._fields) for kind in kinds) + 6 + 4 + 25 + 1 + VIEW_SLOTS
        return ModelShape(PARAMETERS - (self.drift_velocity is None), 2, 9, slots)


class GeneralLanes:
    def __init__(self, tables: GeneralTables, group: Group) -> None:
        self._tables, self._group, scratch = tables, group, group.scratch
        self._lines, self._motions = scratch.tuples(HitLine), scratch.tuples(Motion3D)
        self._material, self._steps = scratch.tuples(Medium), scratch.tuples(_Linearised)
        self._across: Records[Matrix] = scratch.matrices(2, 3)  # each frame's first two axes
        self._gradients: Records[Matrix] = scratch.matrices(2, 2)
        self._rows: Records[Matrix] = scratch.matrices(5, 5)
        self._travelled, self._sheets = scratch.numbers(), scratch.tuples(Sheets)
        self._travelled[0] = 0.0
        self._strength = group.may_curve * indicator(tables.strongest_field > 0.0)
        fineness = tables.sigma_over_length.at(group.track)
        self.angle_tolerance = sqrt(SECOND_ORDER_IN_SIGMA * fineness)

    def load(self, k: Index, seeding: Index) -> Sensitivity:
        group, tables, row = self._group, self._tables, self._group.row_to_read(k)
        line, inside = (
            HitLine(*tables.lines.rows(row, len(HitLine._fields))),
            indicator(group.has(k)),
        )
        u, v = line.variance_u * inside, line.variance_v * inside
        self._lines[k] = line._replace(variance_u=u, variance_v=v)
        self._motions[k] = Motion3D(*tables.reference.rows(row))
        self._material[k] = Medium(*tables.material.rows(row))
        self._sheets[k] = Sheets(tables.in_sheets.at(row))
        count = indicator(u > 0.0) + indicator(v > 0.0)
        return Sensitivity(count, self._strength, 1.0, magnitude(line.along_t))

    def prefetch(self, row: Real) -> None:
        self._tables.lines.prefetch(row, len(HitLine._fields))
        self._tables.reference.prefetch(row)
        self._tables.material.prefetch(row)

    def store(self, k: Index) -> None:
        self._tables.reference.set_rows(self._group.row_to_write(k), self._motions[k])

    def seed(self) -> None:
        """The seed is in the tables already. One from points alone can be improved cheaply."""
        group, field, strips = self._group, self._tables.field, Carried([0.0])
        if isinstance(field, UniformField):
            for k in loop(group.length):
                strips.add([where(self._lines[k].variance_v > 0.0, 0.0, group.used[k])])
            views = TwoViews(group, field, self._lines, self._motions, self._material)
            views.improve((strips.get()[0] < 0.5) & (self._strength > 0.0))

    def state(self, k: Index) -> State:
        return _on_reference(self._motions[k])

    def set_state(self, k: Index, state: State) -> None:
        """A track that runs away fails at once, and so gets another seed."""
        is_near = magnitude(state.x) + magnitude(state.y) + magnitude(state.t) < FARTHEST_REFERENCE
        stopped = [where(self._group.has(k), nan, number) for number in self.state(k)]
        moved = self._frame(k).motion(State(*either(is_near, state, stopped)))
        self._motions[k] = Motion3D(*either(self._group.is_moving, moved, self._motions[k]))

    def frame(self, k: Index) -> Vector:
        return _frame_numbers(self._motions[k], self._lines[k])

    def picked(self, index: Real) -> tuple[State, Vector]:
        motion = self._motions.picked(index)
        return _on_reference(motion), _frame_numbers(motion, self._lines.picked(index))

    def residuals(self, k: Index) -> list[Residual]:
        """Also slides the node to its sensor, where the angles do not change what it measures."""
        line, motion = self._lines[k], self._motions[k]
        direction, normal = motion.direction, line.normal(motion.direction)
        cosine = away_from_zero(dot(normal, direction), LEAST_COSINE)
        bend = CURVATURE_PER_TESLA * self._tables.strongest_field * magnitude(motion.q_over_p)
        reach = where(line.is_wire, line.reach, LARGEST_SLIDE / (bend * self._strength + 1e-30))
        slide = clip(
            dot(normal, minus(line[:3], motion.point)) / cosine, minimum(reach, line.reach)
        )
        slide = where(self._group.is_moving, slide, 0.0)
        x, y, z = point = plus(motion.point, (slide, direction))
        self._motions.update(k, x=x, y=y, z=z)
        self._across[k] = across = Frame.at(point, direction, self._tables.axes)[1:3]
        along_u, along_v = line.sensitive_directions(direction)
        self._gradients[k] = [[dot(each, axis) for axis in across] for each in (along_u, along_v)]
        apart, rise = minus(point, line[:3]), line.slope_error * dot(line[3:6], direction) / cosine
        u = line.distance - dot(along_u, apart) - line.along_t * motion.t
        variance_u = line.variance_u + rise**2 * indicator(line.variance_u > 0.0)
        return [Residual(u, variance_u), Residual(-dot(along_v, apart), line.variance_v)]

    def gradients(self, k: Index) -> Matrix:
        u, v = self._gradients[k]
        along_t = 0.0 if self._tables.drift_velocity is None else self._lines[k].along_t
        return [[*u, 0.0, 0.0, 0.0, along_t], [*v, 0.0, 0.0, 0.0, 0.0]]

    def step(
        self, k: Index, hypothesis: ParticleHypothesis, has_momentum: Real, has_x: Real
    ) -> Step:
        start, end, field = self._motions[k], self._motions[k + 1], self._tables.field
        path, measured = (
            path_between(start, end, self._tables.axes.main),
            (self._strength, has_momentum),
        )
        ends = start, self._frame(k), end, self._frame(k + 1)
        material = self._material[k], self._sheets[k].share
        found = transport(*ends, path, 1.0, *material, field, hypothesis, measured)
        self._rows[k], self._steps[k] = (
            found.rows,
            _Linearised(path, found.slide, found.q_slope, found.bending),
        )
        self._travelled[k + 1] = self._travelled[k] + path
        self._sheets[k] = found.sheets
        return found.step

    def highland(self, k: Index, whole: Real) -> Real:
        return self._sheets[k].highland(whole)

    def jacobian(self, k: Index) -> Matrix:
        return jacobian_of(self._rows[k], self._steps[k].q_slope)

    def invert(self, step: Matrix) -> Matrix:
        return inverted(step)

    def pulled_back(self, form: Matrix, step: Matrix) -> Matrix:
        return congruence(form, step)

    def pushed_on(self, form: Matrix, step: Matrix) -> Matrix:
        return congruence(form, inverted(step))

    def kink(self, k: Index, offset: State) -> Kink:
        start, end, (sin, cos) = self._motions[k], self._motions[k + 1], sin_cos(offset.phi)
        lever = dot(minus(end.point, start.point), end.direction) / away_from_zero(
            cos, LEAST_COSINE
        )
        q_over_pt = start.q_over_p * sqrt(1.0 + offset.tan_lambda**2)
        before = State(0.0, 0.0, q_over_pt, offset.tan_lambda, offset.phi, start.t)
        # Behind a kink, parallel wires may measure one of its angles only. A kink has no favoured
        # plane, so the other is of about the same size; left free, it would run away.
        variance = minimum(LEAST_KINK**2 + offset.phi**2 + offset.tan_lambda**2, KINK_VARIANCE)
        return Kink(before, _on_reference(end), -lever * offset.tan_lambda, lever * sin, variance)

    def bending(self, k: Index) -> Real:
        return self._steps[k].bending

    def extent(self, k: Index) -> tuple[Real, Real]:
        """Here `s` is the path from the first hit."""
        return self._travelled[k], self._steps[k].path + self._steps[k].overshoot

    def reversals(self) -> Real:
        count, used = Carried([0.0]), self._group.used
        for k in loop(self._group.length - 1):
            count.add([used[k] * used[k + 1] * indicator(self._steps[k].path < -LONGEST_STEP_BACK)])
        return count.get()[0]

    def pad(self) -> None:
        last = self._group.length - 1
        self._rows[last], self._steps[last] = self._rows[0], self._steps[0]._replace(path=0.0)
        self._motions[last + 1] = self._motions[last]

    def _frame(self, k: Index) -> Frame:
        motion, (first, second) = self._motions[k], self._across[k]
        return Frame(motion.point, first, second, motion.direction)


def _on_reference(motion: Motion3D) -> State:
    return State(0.0, 0.0, motion.q_over_p, 0.0, 0.0, motion.t)


def _frame_numbers(motion: Motion3D, line: HitLine) -> Vector:
    """The origin, the third axis, and the normal of the sensor."""
    return [*motion[:6], *line.normal(motion.direction)]
