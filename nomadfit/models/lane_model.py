"""The half of the seam that is traced into the kernel: a track model for a group of tracks.

A track is a chain of nodes: its hits, and waypoints between them. Step k leads from node k to node
k + 1. The filters work on deviations from a reference trajectory, which the model keeps.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from nomadfit.models.material_effects import Crossing, ParticleHypothesis, ProcessNoise
from nomadfit.models.parameters import State
from nomadfit.simd.control import Carried, Index, largest
from nomadfit.simd.lanes import Condition, Real, minimum, where
from nomadfit.simd.matrices import Matrix, Vector
from nomadfit.simd.memory import Buffer, Records, Scratch

# cm or ns. A reference can run away, and where it overflowed would depend on the lane's padding.
FARTHEST_REFERENCE = 1e12
SECOND_ORDER_IN_SIGMA = 0.05
KINK_VARIANCE = 1.0  # rad^2: too wide to matter


class Chains(NamedTuple):
    """The chains of a batch. The node columns end in a spare row, to which idle lanes write."""

    first_node: Buffer  # of each track, and then the spare row
    first_hit: Buffer
    may_curve: Buffer  # false if the field is too weak to bend the track measurably
    may_have_momentum: Buffer  # false if the curvature is known too poorly to set the scattering
    used: Buffer  # of each node: whether its hit is in the fit


class Group:
    """Tracks, one a lane. Those shorter than the longest are padded with steps of no length."""

    def __init__(self, chains: Chains, track: Real, scratch: Scratch) -> None:
        self.track, self.scratch = track, scratch
        self.first_node = chains.first_node.at(track)
        self.nodes = chains.first_node.at(track + 1.0) - self.first_node
        self.length = largest(self.nodes)
        self.may_curve = chains.may_curve.at(track)
        self.used: Records[Real] = scratch.numbers()  # 1 or 0, as a weight
        self.moves = Carried([1.0])  # 0 where the reference is to stay as it is, bit for bit
        self._spare_row = (chains.used.length - 1).lanes

    def has(self, k: Index) -> Condition:
        return k.lanes < self.nodes

    @property
    def is_moving(self) -> Condition:
        return self.moves.get()[0] > 0.0

    def row_to_read(self, k: Index) -> Real:
        return self.first_node + minimum(k.lanes, self.nodes - 1.0)

    def row_to_write(self, k: Index) -> Real:
        return where(self.has(k), self.first_node + k.lanes, self._spare_row)


class Sensitivity(NamedTuple):
    """Of one node. The last three are positive where it helps to measure that."""

    measurements: Real  # 0 at a waypoint
    curvature: Real
    x: Real
    t: Real


class Residual(NamedTuple):
    """Of one measured coordinate against the reference. No variance means no measurement."""

    value: Real
    variance: Real


class Step(NamedTuple):
    """Linearised: deviation after = jacobian deviation before + offset + noise."""

    offset: State
    noise: ProcessNoise
    crossing: Crossing


class Kink(NamedTuple):
    """The reference on both sides of a break on one step, in the frame of the next node."""

    before: State
    after: State
    shift_x: Real  # by which the kink moves the track at that node, if it comes a whole step early
    shift_y: Real
    variance: Real = KINK_VARIANCE  # the prior on each of its angles


class LaneModel(Protocol):
    angle_tolerance: Real  # a change of angle whose second-order effect on a hit is negligible

    def load(self, k: Index, seeding: Index) -> Sensitivity:
        """Bring a node into the scratch memory, and its reference unless `seed` will set that."""

    def prefetch(self, row: Real) -> None:
        """Start to fetch what `load` will read of a node in the batch's tables."""

    def store(self, k: Index) -> None:
        """Write a node's reference back."""

    def seed(self) -> None:
        """Set a first reference trajectory from the used hits alone."""

    def state(self, k: Index) -> State: ...

    def set_state(self, k: Index, state: State) -> None:
        """In the lanes that are moving."""

    def frame(self, k: Index) -> Vector:
        """The numbers that place a node's frame in the detector."""

    def picked(self, index: Real) -> tuple[State, Vector]:
        """The state and the frame at a different node in each lane."""

    def residuals(self, k: Index) -> Sequence[Residual]:
        """Linearise a node's hit. This comes before its two steps."""

    def gradients(self, k: Index) -> Matrix:
        """A row for each residual: what it measures of the deviation."""

    def step(
        self, k: Index, hypothesis: ParticleHypothesis, has_momentum: Real, has_x: Real
    ) -> Step:
        """Linearise a step."""

    def highland(self, k: Index, whole: Real) -> Real:
        """Highland's factor on a step, given that of the whole track's material."""

    def jacobian(self, k: Index) -> Matrix: ...

    def invert(self, step: Matrix) -> Matrix:
        """A Jacobian with its offset as a last column, and a last row of (0, ..., 0, 1)."""

    def pulled_back(self, form: Matrix, step: Matrix) -> Matrix:
        """A quadratic form at the end of such a step, as one at its start."""

    def pushed_on(self, form: Matrix, step: Matrix) -> Matrix:
        """The other way."""

    def kink(self, k: Index, offset: State) -> Kink: ...

    def bending(self, k: Index) -> Real:
        """1/R on a step, for a unit q/pT."""

    def extent(self, k: Index) -> tuple[Real, Real]:
        """A node's `s`, the model's own coordinate along the track, and its change on the step."""

    def reversals(self) -> Real:
        """How many steps the reference takes against its direction of flight."""

    def pad(self) -> None:
        """Give the last node a step to a copy of itself, so that all nodes can be treated alike."""


class KernelTables(Protocol):
    """A model's arrays, as a named tuple. Its type picks the model while the kernel is traced."""

    def lane_model(self, group: Group) -> LaneModel: ...

    def shape(self) -> "ModelShape": ...


class ModelShape(NamedTuple):
    parameters: int  # that its hits can measure: without a drift, all but the last
    measurements: int  # the most that one hit has
    frame: int  # numbers
    scratch: int  # slots for each node
