"""Build breaks into a track's fit one at a time, so that one break does not bias the next."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.codes import BreakKind, Status
from nomadfit.kalman.fitter import Fitter
from nomadfit.kalman.jump_likelihood import JumpScan
from nomadfit.kalman.results import FoundBreaks

MOST_BREAKS = 12
LEAST_PROGRESS = 1.0  # in chi-square; a search that gains less is going round in circles
SOFT_Q_OVER_PT = -1.0  # 1/GeV; sets the scattering of a linear fit
SETTLING_CALLS = 4  # the search needs a good reference, not a perfect one


class Care(NamedTuple):
    """What a search may leave undone."""

    slack: float = 1.0  # its fits stop once a pass moves them by less, in the fit's tolerances
    least_scatter: float = 0.0  # a track's first one is fitted only beyond this margin


EXACT = Care()
# For weighing. The scan without a break comes a pass later, and so is far closer. A weak scatter
# hardly moves the momentum, so the unbroken fit describes it as well.
ROUGH = Care(slack=10.0, least_scatter=10.0)


class Candidate(NamedTuple):
    margin: Array  # fall of chi-square beyond the threshold
    kind: Array
    step: Array


class Omission(NamedTuple):
    """Tracks, each scanned without its break in this slot."""

    slot: int
    tracks: Array
    jumps: JumpScan
    log_likelihood: Array


class Saved(NamedTuple):
    """A search, as it once stood."""

    steps: Array
    tried: Array
    kinds: Array
    reference: Array
    chi2: Array
    log_likelihood: Array


class BreakSearch:
    """`thresholds` holds the fall of chi-square that each BreakKind must reach, for every track.

    While a search is open, the fit's jumps describe its tracks with their breaks so far.
    """

    def __init__(self, fitter: Fitter, thresholds: Array, care: Care = EXACT) -> None:
        tracks = len(fitter.status)
        self._fitter, self._care = fitter, care
        self._thresholds = np.broadcast_to(thresholds, (tracks, len(BreakKind)))
        self._steps = np.full((tracks, MOST_BREAKS), -1)  # -1: a slot that is empty
        self._exhausted = np.zeros(tracks, bool)
        self._chi2_before = np.zeros(tracks)
        self._tried = np.zeros(tracks, np.int64)
        self._omitted = np.full(tracks, -1)  # the slot without which the scan aside still holds

    @cached_property
    def _aside(self) -> Fitter:
        return self._fitter.aside()

    @property
    def broken(self) -> Array:
        """The tracks that were given a break, and have a fit."""
        fitted = self._fitter.fitted
        return fitted[self._tried[fitted] > 0]

    def find_all(self, among: Array | None = None) -> Array:
        """Search these tracks, or the whole batch. Returns all that are `broken`."""
        fitter = self._fitter
        tracks = np.arange(len(fitter.status)) if among is None else among
        fitted = tracks[fitter.status[tracks] <= Status.ONE_VIEW]
        self.improve(fitted)
        fitter.judge(fitted[self._tried[fitted] > 0])
        # A huge kink can wreck the unbroken fit, but a linear pass still shows it: about the
        # seed, or if the kink has spoiled that too, about a reference that no hit can.
        for from_seed in (True, False):
            lost = tracks[(fitter.status[tracks] == Status.DIVERGED) & ~fitter.model.curls[tracks]]
            if not len(lost):
                break
            self.forget(lost)
            if not from_seed:
                fitter.model.straighten(lost, fitter.chains.used, SOFT_Q_OVER_PT)
            fitter.scan(lost, seed=from_seed)
            self._grow(lost)
            fitter.judge(lost[(self._steps[lost] >= 0).any(axis=1)])
        return self.broken

    def forget(self, tracks: Array) -> None:
        """Take all their breaks away."""
        self._fitter.set_breaks(self._fitter.nodes_of(tracks), 0)
        self._steps[tracks], self._tried[tracks], self._exhausted[tracks] = -1, 0, False

    def saved(self) -> Saved:
        fitter, outcome = self._fitter, self._fitter.outcome
        kept = self._steps, self._tried, fitter.breaks.kind, fitter.model.reference
        return Saved(*(each.copy() for each in (*kept, outcome.chi2, outcome.log_likelihood)))

    def restore(self, tracks: Array, saved: Saved, thresholds: Array) -> None:
        """The tracks are then still to be fitted."""
        fitter, nodes = self._fitter, self._fitter.nodes_of(tracks)
        fitter.model.reference[nodes] = saved.reference.take(nodes, 0)
        steps = np.r_[self._steps[tracks], saved.steps[tracks]]
        fitter.set_breaks(steps[steps >= 0], saved.kinds[steps[steps >= 0]])
        self._steps[tracks], self._tried[tracks] = saved.steps[tracks], saved.tried[tracks]
        self._exhausted[tracks], self._omitted[tracks] = False, -1
        self._thresholds = np.broadcast_to(thresholds, self._thresholds.shape)

    def improve(self, tracks: Array) -> None:
        """After a change of the hits and a refit: place the breaks anew, and look for more."""
        broken = tracks[self._tried[tracks] > 0]
        self._replace(broken)
        self._exhausted[broken] = False
        self._grow(tracks)

    def converge(self, tracks: Array) -> Array:
        """Iterate to the end. Returns the tracks that still have a fit."""
        self._fitter.refit(tracks)
        self._omitted[tracks] = -1
        self._fitter.judge(tracks)
        return tracks[self._fitter.status[tracks] <= Status.ONE_VIEW]

    def found(self, tracks: Array) -> FoundBreaks:
        index, slot = np.nonzero(self._steps[tracks] >= 0)
        order = np.argsort(self._steps[tracks[index], slot])
        track, slot = tracks[index][order], slot[order]
        step = self._steps[track, slot]
        return FoundBreaks(track, step, self._fitter.breaks.kind[step], slot)

    def without_each(self, tracks: Array) -> Iterator[Omission]:
        """For each slot in use. The last comes first, since the search has just scanned it."""
        for slot in reversed(range(self._tried[tracks].max(initial=0))):
            if len(holders := tracks[self._steps[tracks, slot] >= 0]):
                self._scan_without(holders[self._omitted[holders] != slot], slot)
                yield self._omission(holders, slot)

    def is_decay(self, tracks: Array, slot: int) -> Array:
        return self._fitter.breaks.kind[self._steps[tracks, slot]] == BreakKind.DECAY.value

    def with_other_mass(self, tracks: Array, slot: int) -> Omission:
        """As in `without_each`, but a decay keeps the parent's mass and a scatter loses it."""
        kinds, steps = self._fitter.breaks.kind, self._steps[tracks, slot]
        own = kinds[steps]
        kinds[steps] = np.where(self.is_decay(tracks, slot), BreakKind.SCATTER, BreakKind.DECAY)
        self._scan_without(tracks, slot)
        kinds[steps], self._omitted[tracks] = own, -1
        return self._omission(tracks, slot)

    def _omission(self, tracks: Array, slot: int) -> Omission:
        jumps = JumpScan(self._fitter.model.node_offsets, self._aside.jumps)
        return Omission(slot, tracks, jumps, self._aside.outcome.log_likelihood[tracks])

    def best(self, tracks: Array) -> Candidate:
        return self._best_of(self._fitter, tracks)

    def has_room(self, tracks: Array) -> Array:
        return (self._tried[tracks] < MOST_BREAKS) & ~self._exhausted[tracks]

    def add_best(self, tracks: Array, passes: int = 2, enough_pull: float = 0.0) -> None:
        self._chi2_before[tracks] = self._fitter.outcome.chi2[tracks]
        self._put(tracks, self._tried[tracks], self.best(tracks))
        self._tried[tracks] += 1
        self._omitted[tracks] = -1
        self.refit(tracks, passes, enough_pull)

    def refit(self, tracks: Array, passes: int = 2, enough_pull: float = 0.0) -> None:
        self._fitter.sweep(tracks, passes)
        self.settle(tracks, enough_pull)

    def settle(self, tracks: Array, enough_pull: float = 0.0) -> None:
        is_rough = self._fitter.outcome.change[tracks] > self._care.slack
        self._fitter.settle(tracks[is_rough], SETTLING_CALLS, enough_pull)

    def revisit(self, tracks: Array) -> None:
        """For tracks that were last fitted without their jumps."""
        self._fitter.scan(tracks)
        self._replace(tracks)

    def _grow(self, tracks: Array) -> None:
        while len(tracks := tracks[self._needs_break(tracks) & self.has_room(tracks)]):
            self.add_best(tracks)
            self._replace(tracks)

    def _needs_break(self, tracks: Array) -> Array:
        margin, kind, _ = self.best(tracks)
        is_first_scatter = (kind == BreakKind.SCATTER.value) & (self._tried[tracks] == 0)
        return margin > is_first_scatter * self._care.least_scatter

    def _replace(self, tracks: Array) -> None:
        """Let every break move, change its kind or go."""
        fitter = self._fitter
        for slot in range(self._tried[tracks].max(initial=0)):
            if not len(holders := tracks[self._steps[tracks, slot] >= 0]):
                continue
            self._scan_without(holders, slot)
            step, best = self._steps[holders, slot], self._best_of(self._aside, holders)
            kept = best.margin > 0
            changed = ~kept | (best.step != step) | (best.kind != fitter.breaks.kind[step])
            self._steps[holders, slot] = -1
            fitter.set_breaks(step, 0)
            self._put(holders[kept], slot, Candidate(*(part[kept] for part in best)))
            self.refit(holders[changed])
            self._omitted[holders[changed]] = -1
        # Where the reference still moves, only a scan at its last place compares with the others.
        allowed = np.where(self._tried[tracks] > 1, 1.0, self._care.slack)
        fitter.scan(tracks[fitter.outcome.change[tracks] > allowed])
        gained = fitter.outcome.chi2[tracks] < self._chi2_before[tracks] - LEAST_PROGRESS
        self._exhausted[tracks] = ~gained

    def _scan_without(self, tracks: Array, slot: int) -> None:
        """The break is left in the reference, so the steps near it are judged with the right
        momentum and direction on each side."""
        is_free, steps = self._fitter.breaks.is_free, self._steps[tracks, slot]
        is_free[steps] = False
        self._aside.scan(tracks)
        is_free[steps], self._omitted[tracks] = True, slot

    def _best_of(self, fitter: Fitter, tracks: Array) -> Candidate:
        found = fitter.candidates[tracks, : 2 * len(BreakKind)]
        drops = found[:, 0::2]
        margins = np.where(np.isfinite(drops), drops, 0.0) - self._thresholds[tracks]
        choice = np.arange(len(tracks)), margins.argmax(axis=1)
        step = fitter.model.node_offsets[tracks] + found[:, 1::2][choice].astype(np.int64)
        return Candidate(margins[choice], choice[1] + 1, step)

    def _put(self, tracks: Array, slots: Array | int, breaks: Candidate) -> None:
        self._steps[tracks, slots] = breaks.step
        self._fitter.set_breaks(breaks.step, breaks.kind)
