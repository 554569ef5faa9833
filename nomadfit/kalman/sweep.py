"""One call of the kernel: what it is given, and the scratch records of a group of tracks."""

from typing import Any, NamedTuple

from nomadfit.models.lane_model import Chains, Group, LaneModel
from nomadfit.models.material_effects import LOSS, Crossing, ParticleHypothesis, ProcessNoise
from nomadfit.models.parameters import PARAMETERS, State
from nomadfit.simd.control import Carried, Index, loop, when
from nomadfit.simd.lanes import Real, indicator, maximum
from nomadfit.simd.matrices import Matrix, Vector
from nomadfit.simd.memory import Buffer, Records, Scratch
from nomadfit.simd.quadratic import Packing

INFORMATION_SIZE = (PARAMETERS + 1) * (PARAMETERS + 2) // 2


class BreakPriors(NamedTuple):
    photon_freedom: Real = 5.0  # the width of a break's relative change of q/pT
    decay_freedom: Real = 5.0
    is_kinematic: Real = 0.0  # 1: that of a decay is the most that the particle's daughter can lose
    fewest_beside: Real = 3.0  # measurements on each side


class Breaks(NamedTuple):
    """Of each step. A break that is not free is only remembered, as a kink in the reference."""

    kind: Buffer  # a BreakKind, or 0
    is_free: Buffer


class Outcome(NamedTuple):
    """Of each track's last sweep."""

    chi2: Buffer
    log_likelihood: Buffer  # of the hits, up to a constant of the track; only with jumps
    used: Buffer  # measurements
    parameters: Buffer
    rank: Buffer
    change: Buffer  # of the reference in the last pass, in tolerances
    reversals: Buffer  # steps that the fitted track takes against its direction of flight
    worst_pull: Buffer  # squared
    worst_hit: Buffer
    thickness: Buffer  # x / (X0 beta^2)
    has_curvature: Buffer
    has_momentum: Buffer
    has_x: Buffer
    has_t: Buffer


class Sweep(NamedTuple):
    """An optional output is computed if its table has rows."""

    groups: Buffer  # a row of track indices for each group
    tables: Any  # the track model's KernelTables
    chains: Chains
    breaks: Breaks
    scratch: Buffer
    outcome: Outcome
    estimates: Buffer  # a row a track: the state at the first hit, its covariance and its frame
    hit_fits: Buffer  # a float32 column a hit
    break_fits: Buffer  # optional, likewise
    extremes: Buffer  # with break_fits: four rows a track
    jumps: Buffer  # optional, a row a node
    candidates: Buffer  # with jumps: a row a track
    information: Buffer  # optional, a row a node: forward, backward, the reference, its frame
    hypotheses: Buffer  # a ParticleHypothesis a track
    priors: BreakPriors
    relaxation: Real  # the share of the last pass's correction that the reference takes
    negligible: Real  # the share of a variance below which a noise is left out
    seed: Any  # a bool
    passes: int  # at most: a track that the first leaves in place needs no second
    has_breaks: Any  # a bool; if so, the hits' three chi-squares mean nothing


class Measurement(NamedTuple):
    residual: Real  # against the reference
    variance: Real
    weight: Real  # zero for a hit that is not used


class Expected(NamedTuple):
    """Of a measurement, by the smoothed track."""

    value: Real  # against the reference
    variance: Real


class Chi2(NamedTuple):
    """Of the hits up to a node, of those after it, and of all."""

    forward: Real
    backward: Real
    whole: Real


class NodeFit(NamedTuple):
    column: Real  # its hit, or the spare column
    fewest_beside: Real  # measurements on either side of its step
    is_inner: Real  # it has a hit, and each side alone fixes the track
    chi2_fb: Real
    pull: Real  # the largest of a used hit


def scratch_slots(tables: Any) -> int:
    shape, kinds = tables.shape(), (State, State, ProcessNoise, Crossing, Breaks, Chi2, NodeFit)
    ours = sum(len(kind._fields) for kind in kinds) + 3 * INFORMATION_SIZE + 2
    ours += (LOSS.stop + 1) * (PARAMETERS + 1)
    return ours + shape.measurements * len(Measurement._fields + Expected._fields) + shape.scratch


class Workspace:
    """A group of tracks being fitted."""

    def __init__(self, sweep: Sweep, index: Index) -> None:
        self.sweep, scratch = sweep, Scratch(sweep.scratch, scratch_slots(sweep.tables))
        self.group = Group(sweep.chains, sweep.groups.row_as_lanes(index), scratch)
        self.track, self.length = self.group.track, self.group.length
        following = sweep.groups.row_as_lanes(index + (index + 1 < sweep.groups.height))
        self.next_first_node = sweep.chains.first_node.at(following)  # of the next group
        rows = sweep.hypotheses.rows(self.track, len(ParticleHypothesis._fields))
        self.hypothesis = ParticleHypothesis(*rows)
        self.model: LaneModel = sweep.tables.lane_model(self.group)

        self.dimensions, self.breaks = scratch.numbers(), scratch.tuples(Breaks)
        per_hit = range(sweep.tables.shape().measurements)
        self.measurements = [scratch.tuples(Measurement) for _ in per_hit]
        self.expected = [scratch.tuples(Expected) for _ in per_hit]
        self.chi2, self.node_fits = scratch.tuples(Chi2), scratch.tuples(NodeFit)
        self.offsets, self.noises = scratch.tuples(State), scratch.tuples(ProcessNoise)
        self.crossings, self.corrections = scratch.tuples(Crossing), scratch.tuples(State)
        self.packing = packing = Packing(PARAMETERS, sweep.tables.shape().parameters)

        def forms() -> Records[Matrix]:
            return scratch.records(packing.size, packing.unpack, packing.pack)

        def rows_on_forms() -> Records[Vector]:
            return scratch.records(packing.measured + 1, packing.unpack_row, packing.pack_row)

        # Chi-squares of the deviation at a node: from the hits up to it, and from those after it.
        self.forward, self.backward = forms(), forms()
        # For each shift of the noise: its best size, as a row that acts on (deviation, 1).
        self.gains = [rows_on_forms() for _ in range(LOSS.stop)]
        self.mismatches = forms()
        self.q_by_jump = rows_on_forms()
        # Each step counts by how much of what the later hits know its noise takes away, up to 1.
        self.noisy_steps = Carried([0.0])
        self.unfollowed_loss = Carried([0.0])  # the change of q/pT that the reference lacks

        self.used, self.has_curvature, self.has_x, self.has_t = self._load()
        self.has_momentum = self.has_curvature * sweep.chains.may_have_momentum.at(self.track)
        self.parameters = 2.0 + self.has_curvature + 2.0 * self.has_x + self.has_t

    def used_at(self, k: Index) -> Real:
        """How many measurements a node gives to the fit."""
        return self.group.used[k] * self.dimensions[k]

    def _load(self) -> list[Real]:
        group, found = self.group, Carried([0.0] * 4)
        for k in loop(self.length):
            row, seen = group.row_to_read(k), self.model.load(k, self.sweep.seed)
            group.used[k] = used = self.sweep.chains.used.at(row) * indicator(group.has(k))
            self.dimensions[k], self.breaks[k] = seen.measurements, Breaks(0.0, 0.0)
            with when(self.sweep.has_breaks):
                self.breaks[k] = Breaks(*(column.at(row) for column in self.sweep.breaks))
            count, *largest = found.get()
            sizes = (seen.curvature, used * seen.x, used * seen.t)
            found.set([count + used * seen.measurements, *map(maximum, largest, sizes)])
        count, *largest = found.get()
        return [count, *(indicator(number > 0.0) for number in largest)]
