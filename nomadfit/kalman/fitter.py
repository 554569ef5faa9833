"""A batch of tracks being fitted: the tables that the kernel works on, and its iterations.

Every decision here is taken for one track from its own numbers, so no result depends on which
other tracks share the batch.
"""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from nomadfit.batch import Array, offsets_of, rows_of
from nomadfit.codes import BreakKind, HitFlag, Status
from nomadfit.kalman.curvature import SOFT_MOMENTUM, measurable
from nomadfit.kalman.jump_likelihood import JumpLikelihood
from nomadfit.kalman.kernel import fit_groups
from nomadfit.kalman.negligible import NEGLIGIBLE_SHARE
from nomadfit.kalman.results import EXTREMES, BreakFits, HitFits, Wanted
from nomadfit.kalman.status import FEWEST_HITS, status_after_fit
from nomadfit.kalman.sweep import (
    INFORMATION_SIZE,
    BreakPriors,
    Breaks,
    Outcome,
    Sweep,
    scratch_slots,
)
from nomadfit.models.lane_model import Chains, KernelTables
from nomadfit.models.material_effects import ParticleHypothesis
from nomadfit.models.parameters import PARAMETERS, Q_OVER_PT, TAN_LAMBDA, Estimate
from nomadfit.models.track_model import Hits, TrackModel
from nomadfit.physics.particles import ELECTRON
from nomadfit.simd.matrices import unpack
from nomadfit.simd.memory import aligned_empty, empty_lanes, fields, lane_groups
from nomadfit.simd.quadratic import minimise

# Passes and relaxation of each further call. Damping ends the swing between momentum and noise
# on a track with a large kink.
SCHEDULE = ((2, 1.0),) * 3 + ((1, 0.5),) * 8 + ((1, 0.25),) * 12
STILL = 0.2  # results that move less than this, in chi-square and in sigma, have converged
WILD_CHANGE = 100.0  # in tolerances: so far from converging, a track tries the other seed

# A row of estimates is a state, the lower triangle of its covariance, and its frame.
_PACKED: Any = range(PARAMETERS, PARAMETERS + PARAMETERS * (PARAMETERS + 1) // 2)
_COVARIANCE = np.array(unpack(_PACKED))
_OUTCOME_TYPES = (float, float, int, int, int, float, int, float, int, float, *[bool] * 4)


class Fitter:
    def __init__(
        self, model: TrackModel, flags: Array, hypothesis: ParticleHypothesis, priors: BreakPriors
    ) -> None:
        self.model, self.hits, self.flags = model, model.hits, flags
        self.priors, self.wanted = priors, Wanted()
        tracks, nodes = len(model.status), len(model.reference)
        self._hypotheses = aligned_empty(tracks, len(ParticleHypothesis._fields))
        self.hypothesis = fields(ParticleHypothesis, self._hypotheses)
        self.assume(np.arange(tracks), hypothesis)
        self.status = model.status.copy()
        self.status[np.diff(self.hits.offsets) < FEWEST_HITS] = Status.TOO_FEW_HITS

        (may_curve, may_have_momentum), used = np.ones((2, tracks), bool), np.zeros(nodes, bool)
        of_hits = model.node_of_hit if nodes > len(flags) + 1 else slice(-1)  # which is faster
        used[of_hits] = flags <= HitFlag.SIDE_CORRECTED.value
        self.chains = Chains(
            model.node_offsets, self.hits.offsets, may_curve, may_have_momentum, used
        )
        self.breaks = Breaks(np.zeros(nodes, np.int8), np.zeros(nodes, bool))
        self.has_breaks = False

        tables = model.kernel_tables(np.zeros(0, int), seeding=True)
        self._shape, self._lengths = tables.shape(), np.diff(model.node_offsets)
        self._scratch = empty_lanes(scratch_slots(tables) * (self._lengths.max(initial=0) + 1))
        self._allocate_results()

    def _allocate_results(self) -> None:
        tracks, flags = len(self.status), self.flags
        self.outcome = Outcome(*(np.zeros(tracks, kind) for kind in _OUTCOME_TYPES))
        self._estimates = aligned_empty(tracks, _PACKED.stop + self._shape.frame)
        self._hit_fits = np.empty((3 + 2 * self._shape.measurements, len(flags) + 1), np.float32)
        self.extremes = aligned_empty(
            len(EXTREMES) * tracks, 1 + 2 * PARAMETERS + self._shape.frame
        )
        self.candidates = aligned_empty(tracks, 2 * len(BreakKind))

    @cached_property
    def break_fits(self) -> Array:
        return np.empty((len(BreakFits._fields), len(self.flags) + 1), np.float32)

    @cached_property
    def jumps(self) -> Array:
        return aligned_empty(len(self.model.reference), len(JumpLikelihood._fields))

    @cached_property
    def _information(self) -> Array:
        size = 2 * INFORMATION_SIZE + PARAMETERS + self._shape.frame
        return aligned_empty(len(self.model.reference), size)

    @property
    def fitted(self) -> Array:
        """The tracks that have numbers."""
        return np.flatnonzero(self.status <= Status.ONE_VIEW.value)

    @property
    def hit_fits(self) -> HitFits:
        rows, pulls = self._hit_fits[:, :-1], 3 + self._shape.measurements
        return HitFits(rows[0], rows[1], rows[2], rows[3:pulls], rows[pulls:])

    def release_hit_fits(self) -> None:
        """Later sweeps write theirs elsewhere, so that those handed out stay as they are."""
        self._hit_fits = np.empty_like(self._hit_fits)

    def at_first_hit(self, tracks: Array) -> Estimate:
        rows = self._estimates.take(tracks, 0)
        frame = rows[:, _PACKED.stop :][:, : self._shape.frame]
        return Estimate(rows[:, :PARAMETERS], rows.take(_COVARIANCE, 1), frame)

    def at_nodes(self, nodes: Array, direction: str) -> Estimate:
        rows = self._information[nodes].T
        forward, backward, rest = np.split(rows, [INFORMATION_SIZE, 2 * INFORMATION_SIZE])
        chosen: Any = {"forward": forward, "backward": backward, "smoothed": forward + backward}
        with np.errstate(all="ignore"):
            best = minimise(unpack(chosen[direction]))
            state = rest[:PARAMETERS].T + np.array(best.position).T
            covariance = np.array(best.factors.inverse()).transpose(2, 0, 1)
        unknown = best.factors.rank() < self.outcome.parameters[self.tracks_at(nodes)]
        state[unknown] = covariance[unknown] = np.nan
        return Estimate(state, covariance, rest[PARAMETERS:][: self._shape.frame].T)

    def nodes_of(self, tracks: Array) -> Array:
        return rows_of(self.model.node_offsets, tracks)

    def hits_of(self, tracks: Array) -> Array:
        return rows_of(self.hits.offsets, tracks)

    def any_hit(self, tracks: Array, holds: Array) -> Array:
        """For each track, from a truth value for each of `hits_of` them."""
        return np.logical_or.reduceat(holds, offsets_of(np.diff(self.hits.offsets)[tracks])[:-1])

    def tracks_at(self, nodes: Array) -> Array:
        return np.searchsorted(self.model.node_offsets, nodes, side="right") - 1

    def assume(self, tracks: Array, hypothesis: ParticleHypothesis) -> None:
        for column, values in zip(self.hypothesis, hypothesis, strict=True):
            column[tracks] = values

    def aside(self) -> "Fitter":
        """For scans of the same references and breaks, whose jumps leave these results alone."""
        other = copy(self)
        other._allocate_results()
        vars(other).pop("jumps", None)
        other.wanted, other.has_breaks = Wanted(jumps=True), True
        return other

    def copy_of(self, tracks: Array) -> "Fitter":
        """These tracks alone, as far as they are fitted, to try things on."""
        rows = self.hits_of(tracks)
        columns = (column[rows] if len(column) else column for column in self.hits[1:])
        hits, flags = (
            Hits(offsets_of(np.diff(self.hits.offsets)[tracks]), *columns),
            self.flags[rows],
        )
        model = type(self.model)(hits, self.model.detector, flags)
        model.reference[:-1] = self.model.reference.take(self.nodes_of(tracks), 0)
        part = Fitter(model, flags, self.hypothesis.take(tracks), self.priors)
        for theirs, ours in zip(part._track_columns(), self._track_columns(), strict=True):
            theirs[:] = ours[tracks]
        return part

    def set_flags(self, hits: Array, flags: Array | int) -> None:
        if not len(hits):
            return
        was_mirrored = self.flags[hits] == HitFlag.SIDE_CORRECTED
        self.model.mirror(hits[was_mirrored != (flags == HitFlag.SIDE_CORRECTED)])
        self.flags[hits] = flags
        self.chains.used[self.model.node_of_hit[hits]] = flags <= HitFlag.SIDE_CORRECTED

    def set_breaks(self, steps: Array, kinds: Array | int) -> None:
        """A kind of 0 takes a break away."""
        self.breaks.kind[steps], self.breaks.is_free[steps] = kinds, np.greater(kinds, 0)
        self.has_breaks |= bool(np.any(kinds)) and len(steps) > 0

    def clear_breaks(self) -> None:
        self.breaks.kind[:], self.breaks.is_free[:], self.has_breaks = 0, False, False

    def fit(self, tracks: Array) -> None:
        """Fit from the hits alone, and set the statuses."""
        if not len(tracks):
            return
        model, chains = self.model, self.chains
        plain = tracks[~model.curls[tracks]]
        model.seed(plain, chains.used)
        if model.detector.has_field and len(plain):
            given = self.hypothesis.inverse_momentum[plain]
            rough = model.rough_significance(plain, SOFT_MOMENTUM)
            found = measurable(plain, rough, given, self._curvature_significance)
            chains.may_curve[plain], chains.may_have_momentum[plain] = found
        self.sweep(plain, seed=True)
        self.outcome.change[plain[model.follows_reference[plain]]] = np.inf
        self.settle(plain)
        self.judge(plain)
        status, wild = self.status[plain], self.outcome.change[plain] > WILD_CHANGE
        lost = (status == Status.DIVERGED) | ((status == Status.NOT_CONVERGED) & wild)
        curled = np.append(tracks[model.curls[tracks]], plain[lost])
        if len(curled):
            model.seed_curled(curled, chains.used)
            self.refit(curled)
            self.judge(curled)

    def refit(self, tracks: Array, calls: int = len(SCHEDULE), enough_pull: float = 0.0) -> None:
        """Iterate from the present reference, after a change of the hits or the breaks."""
        self.sweep(tracks)
        self.settle(tracks, calls, enough_pull)

    def settle(self, tracks: Array, calls: int = len(SCHEDULE), enough_pull: float = 0.0) -> None:
        """A track stops early once all its pulls are under `enough_pull`."""
        for passes, relaxation in SCHEDULE[:calls]:
            is_enough = abs(self.outcome.worst_pull[tracks]) < enough_pull**2
            tracks = tracks[(self.outcome.change[tracks] > 1) & ~is_enough]
            if not len(tracks):
                return
            chi2, q = self.outcome.chi2[tracks], self._estimates[tracks, Q_OVER_PT]
            self.sweep(tracks, passes, relaxation)
            if relaxation < 1:
                # The reference may never rest where a particle stops or grazes a plane.
                with np.errstate(all="ignore"):
                    moved = abs(self._estimates[tracks, Q_OVER_PT] - q) / self._q_error(tracks)
                    moved = np.maximum(moved, abs(self.outcome.chi2[tracks] - chi2))
                self.outcome.change[tracks[moved < STILL * relaxation]] = 0.0

    def scan(self, tracks: Array, seed: bool = False) -> None:
        """Solve the present linear model once, and leave the reference where it is."""
        self.sweep(tracks, passes=1, relaxation=0.0, seed=seed)

    def sweep(
        self, tracks: Array, passes: int = 2, relaxation: float = 1.0, seed: bool = False
    ) -> None:
        if len(tracks):
            tables = self.model.kernel_tables(tracks, seed)
            sweep = self._sweep_of(tracks, tables)
            fit_groups(sweep._replace(relaxation=relaxation, seed=seed, passes=passes))

    def as_fitted(self, tracks: Array) -> Sweep:
        """For another kernel to read. Their material stays that which their last sweep took."""
        return self._sweep_of(tracks, self.model.kernel_tables(tracks[:0], seeding=False))

    def _sweep_of(self, tracks: Array, tables: KernelTables) -> Sweep:
        wanted, unwanted = self.wanted, self.candidates[:0]
        return Sweep(
            groups=lane_groups(tracks, self._lengths[tracks]),
            tables=tables,
            chains=self.chains,
            breaks=self.breaks,
            scratch=self._scratch,
            outcome=self.outcome,
            estimates=self._estimates,
            hit_fits=self._hit_fits,
            break_fits=self.break_fits if wanted.break_fits else self._hit_fits[:0],
            extremes=self.extremes,
            jumps=self.jumps if wanted.jumps else unwanted,
            candidates=self.candidates,
            information=self._information if wanted.states else unwanted,
            hypotheses=self._hypotheses,
            priors=self.priors,
            relaxation=0.0,
            negligible=NEGLIGIBLE_SHARE,
            seed=False,
            passes=1,
            has_breaks=self.has_breaks,
        )

    def judge(self, tracks: Array) -> None:
        outcome = Outcome(*(column[tracks] for column in self.outcome))
        first = self._estimates[tracks, Q_OVER_PT], self._estimates[tracks, TAN_LAMBDA]
        variance = self._estimates[tracks, _COVARIANCE[Q_OVER_PT, Q_OVER_PT]]
        curls, hypothesis = self.model.curls[tracks], self.hypothesis.take(tracks)
        self.status[tracks] = status_after_fit(outcome, *first, variance, curls, hypothesis)

    def _track_columns(self) -> tuple[Array, ...]:
        return *self.outcome, self.status, self.chains.may_curve, self.chains.may_have_momentum

    def _q_error(self, tracks: Array) -> Array:
        return np.sqrt(self._estimates[tracks, _COVARIANCE[Q_OVER_PT, Q_OVER_PT]])

    def _curvature_significance(self, tracks: Array, inverse_momentum: Any) -> Array:
        """For a fast particle of this momentum; NaN if the hits are too few."""
        own, light, outcome = self.hypothesis.take(tracks), ELECTRON.mass, self.outcome
        self.assume(tracks, ParticleHypothesis(light, light, inverse_momentum, 0.0, 0.0))
        self.chains.may_curve[tracks], self.chains.may_have_momentum[tracks] = True, False
        self.scan(tracks, seed=True)
        self.scan(tracks[self.model.follows_reference[tracks]])
        self.assume(tracks, own)
        q_over_pt = inverse_momentum * np.hypot(1, self._estimates[tracks, TAN_LAMBDA])
        significance = q_over_pt / self._q_error(tracks)
        significance[outcome.rank[tracks] < outcome.parameters[tracks]] = np.nan
        return np.where(outcome.has_curvature[tracks], significance, 0.0)
