"""This model inside the kernel. See `models.lane_model` for what each method is asked."""

from functools import partial
from typing import NamedTuple

from nomadfit.models.held_terms import HeldTerms
from nomadfit.models.lane_model import (
    FARTHEST_REFERENCE,
    SECOND_ORDER_IN_SIGMA,
    Group,
    Kink,
    ModelShape,
    Residual,
    Sensitivity,
    Step,
)
from nomadfit.models.material_effects import ParticleHypothesis
from nomadfit.models.parameters import PARAMETERS, State
from nomadfit.models.zplanes.helix import DEPENDENCE, Heading, Jacobian, arc_between, bending_of
from nomadfit.models.zplanes.records import Courses, Node
from nomadfit.models.zplanes.seed import seed
from nomadfit.models.zplanes.stations import NOWHERE
from nomadfit.models.zplanes.step import predict
from nomadfit.physics.material import Medium
from nomadfit.simd.control import Carried, Index, loop, when
from nomadfit.simd.elementary import sin_cos, sqrt
from nomadfit.simd.lanes import Real, clip, indicator, magnitude
from nomadfit.simd.matrices import Matrix, Vector, dot
from nomadfit.simd.memory import Buffer
from nomadfit.simd.triangular import (
    invert_triangular,
    through_triangular,
    through_triangular_inverse,
)
from nomadfit.simd.vectors import either


class ZPlaneTables(NamedTuple):
    courses: Courses
    nodes: Buffer  # rows of Node
    reference: Buffer  # rows of State
    media: Buffer  # rows of Medium
    drift_velocity: float | None  # None compiles a smaller kernel, without the time

    def lane_model(self, group: Group) -> "ZPlaneLanes":
        return ZPlaneLanes(self, group)

    def shape(self) -> ModelShape:
        kinds = (Node, State, Medium, Heading, Jacobian)
        parameters = PARAMETERS - (self.drift_velocity is None)
        return ModelShape(parameters, 1, 1, sum(len(kind._fields) for kind in kinds))


class ZPlaneLanes:
    def __init__(self, tables: ZPlaneTables, group: Group) -> None:
        self._tables, self._group, scratch = tables, group, group.scratch
        self._nodes, self._states = scratch.tuples(Node), scratch.tuples(State)
        self._media, self._headings = scratch.tuples(Medium), scratch.tuples(Heading)
        self._jacobians, self._terms = scratch.tuples(Jacobian), HeldTerms()
        self._direction = tables.courses.direction.at(group.track)
        fineness = tables.courses.sigma_over_length.at(group.track)
        self.angle_tolerance = sqrt(SECOND_ORDER_IN_SIGMA * fineness)

    def load(self, k: Index, seeding: Index) -> Sensitivity:
        group, tables, row = self._group, self._tables, self._group.row_to_read(k)
        node = Node(*tables.nodes.rows(row))
        medium = Medium(*tables.media.rows(node.medium))
        field, variance = medium.field * group.may_curve, node.variance * indicator(group.has(k))
        self._nodes[k] = node._replace(variance=variance)
        self._media[k] = medium._replace(field=field)
        with when(seeding < 1):
            self._states[k] = State(*tables.reference.rows(row, PARAMETERS))
        sizes = map(magnitude, (field, node.along_x, node.along_t))
        return Sensitivity(indicator(variance > 0.0), *sizes)

    def prefetch(self, row: Real) -> None:
        self._tables.nodes.prefetch(row)
        self._tables.reference.prefetch(row)

    def store(self, k: Index) -> None:
        self._tables.reference.set_rows(self._group.row_to_write(k), self._states[k])

    def seed(self) -> None:
        parameters = self._tables.shape().parameters
        seed(self._group, self._nodes, self._media, self._direction, self._states, parameters)

    def state(self, k: Index) -> State:
        return self._states[k]

    def set_state(self, k: Index, state: State) -> None:
        x, y, t = (clip(each, FARTHEST_REFERENCE) for each in (state.x, state.y, state.t))
        state = state._replace(x=x, y=y, t=t)
        self._states[k] = State(*either(self._group.is_moving, state, self._states[k]))

    def frame(self, k: Index) -> Vector:
        return [self._nodes[k].z]

    def picked(self, index: Real) -> tuple[State, Vector]:
        return self._states.picked(index), [self._nodes.picked(index).z]

    def residuals(self, k: Index) -> list[Residual]:
        node, state = self._nodes[k], self._states[k]
        self._headings[k] = heading = Heading(*sin_cos(state.phi))
        # The measured coordinate's slope is this over cos(phi).
        rise = node.slope_error * (node.along_x * state.tan_lambda - node.along_y * heading.sin)
        variance = node.variance + (rise * heading.secant) ** 2
        return [Residual(node.measured - dot(self.gradients(k)[0], state), variance)]

    def gradients(self, k: Index) -> Matrix:
        node = self._nodes[k]
        along_t = 0.0 if self._tables.drift_velocity is None else node.along_t
        return [[node.along_x, node.along_y, 0.0, 0.0, 0.0, along_t]]

    def step(
        self, k: Index, hypothesis: ParticleHypothesis, has_momentum: Real, has_x: Real
    ) -> Step:
        start, end, (_, dz) = self._states[k], self._states[k + 1], self.extent(k)
        arc = arc_between(start, end, dz) * indicator(self._nodes[k].medium > NOWHERE)
        headings = self._headings[k], self._headings[k + 1]
        medium, terms_of = self._media[k], partial(self._terms.at, k)
        found = predict(start, *headings, dz, arc, medium, hypothesis, has_momentum, terms_of)
        jacobian, timed = found.jacobian, float(self._tables.drift_velocity is not None)
        # The time of flight must not seem to measure a momentum or a dip that positions do not.
        self._jacobians[k] = jacobian._replace(
            t_q=jacobian.t_q * has_momentum * timed,
            t_dip=jacobian.t_dip * has_x * timed,
            t_phi=jacobian.t_phi * timed,
        )
        offset = State(*(ours - theirs for ours, theirs in zip(found.state, end, strict=True)))
        return Step(offset._replace(t=offset.t * timed), found.noise, found.crossing)

    def highland(self, k: Index, whole: Real) -> Real:
        return whole

    def jacobian(self, k: Index) -> Matrix:
        return self._jacobians[k].matrix()

    def invert(self, step: Matrix) -> Matrix:
        return invert_triangular(step, (PARAMETERS, *DEPENDENCE))

    def pulled_back(self, form: Matrix, step: Matrix) -> Matrix:
        return through_triangular(form, step, DEPENDENCE)

    def pushed_on(self, form: Matrix, step: Matrix) -> Matrix:
        return through_triangular_inverse(form, step, DEPENDENCE)

    def kink(self, k: Index, offset: State) -> Kink:
        before, after, arrival = self._states[k], self._states[k + 1], self._headings[k + 1]
        unbroken, (_, dz) = Heading(*sin_cos(after.phi + offset.phi)), self.extent(k)
        shift_x = dz * (after.tan_lambda * arrival.secant - before.tan_lambda * unbroken.secant)
        shift_y = dz * (unbroken.sin * unbroken.secant - arrival.sin * arrival.secant)
        return Kink(before, after, shift_x, shift_y)

    def bending(self, k: Index) -> Real:
        return bending_of(self._media[k].field)

    def extent(self, k: Index) -> tuple[Real, Real]:
        """Here `s` is z."""
        z = self._nodes[k].z
        return z, self._nodes[k + 1].z - z

    def reversals(self) -> Real:
        goes_on = self._tables.courses.turns.at(self._group.track) < 1.0
        count = Carried([indicator((self._headings[0].cos * self._direction < -0.1) & goes_on)])
        for k in loop(self._group.length - 1):
            here, there, (_, dz) = self._states[k], self._states[k + 1], self.extent(k)
            start, end = self._headings[k], self._headings[k + 1]
            progress = dz * (start.cos + end.cos) - (there.y - here.y) * (start.sin + end.sin)
            # Past a half turn the chord points against both headings.
            gentle = magnitude(there.phi - here.phi) < 2.0
            count.add([indicator((progress * magnitude(dz) < 0.0) & gentle)])
        return count.get()[0]

    def pad(self) -> None:
        last = self._group.length - 1
        self._jacobians[last] = self._jacobians[0]
        self._nodes[last + 1], self._states[last + 1] = self._nodes[last], self._states[last]
