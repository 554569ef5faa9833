"""Build breaks into a track's fit one at a time, so that one break does not bias the next."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from nomadfit.codes import BreakKind, Status
from nomadfit.kalman.fitter import Fitter
from nomadfit.tables import Array

MOST_BREAKS = 12
LEAST_PROGRESS = 1.0  # in chi-square; a search that gains less is going round in circles
SETTLING_CALLS = 4  # the search needs a good reference, not a perfect one


class Candidate(NamedTuple):
    margin: Array  # fall of chi-square beyond the threshold
    kind: Array
    node: Array


class BreakSearch:
    """`thresholds` holds the fall of chi-square that each BreakKind must reach, for every track.

    While a search is open, the fitter's `places` describe its tracks with their breaks so far.
    """

    def __init__(self, fitter: Fitter, thresholds: Array) -> None:
        tracks = len(fitter.status)
        self.fitter = fitter
        self.thresholds = np.broadcast_to(thresholds, (tracks, len(BreakKind)))
        self.nodes = np.full((tracks, MOST_BREAKS), -1)  # -1: a slot that is empty
        self.exhausted = np.zeros(tracks, bool)
        self._chi2_before = np.zeros(tracks)
        self.tried = np.zeros(tracks, np.int64)

    def best(self, tracks: Array) -> Candidate:
        found = self.fitter.candidates[tracks, : 2 * len(BreakKind)]
        drops = found[:, 0::2]
        margins = np.where(np.isfinite(drops), drops, 0.0) - self.thresholds[tracks]
        choice = np.arange(len(tracks)), margins.argmax(axis=1)
        node = self.fitter.node_offsets[tracks] + found[:, 1::2][choice].astype(np.int64)
        return Candidate(margins[choice], choice[1] + 1, node)

    def has_room(self, tracks: Array) -> Array:
        return (self.tried[tracks] < MOST_BREAKS) & ~self.exhausted[tracks]

    def find_all(self) -> Array:
        """Search the whole batch. Returns the tracks that end with a fit."""
        fitter = self.fitter
        self._grow(fitter.fitted)
        broken = np.flatnonzero(self.tried)
        fitter.status[broken] = fitter.judge(broken)
        # A huge kink can wreck the unbroken fit, but a linear pass from the seed still shows it.
        lost = np.flatnonzero((fitter.status == Status.DIVERGED) & (fitter.span.turns == 0))
        if len(lost):
            fitter.point.jump[fitter.nodes_of(lost)] = 0
            self.nodes[lost], self.tried[lost], self.exhausted[lost] = -1, 0, False
            fitter.sweep(lost, passes=1, relaxation=0.0, seed=True)
            self._grow(lost)
            mended = lost[(self.nodes[lost] >= 0).any(axis=1)]
            fitter.status[mended] = fitter.judge(mended)
        return fitter.fitted

    def _grow(self, tracks: Array) -> None:
        while len(tracks := tracks[(self.best(tracks).margin > 0) & self.has_room(tracks)]):
            self.add_best(tracks)
            self.revisit(tracks)

    def add_best(self, tracks: Array) -> None:
        self._chi2_before[tracks] = self.fitter.outcome.chi2[tracks]
        self._put(tracks, self.tried[tracks], self.best(tracks))
        self.tried[tracks] += 1
        self.fitter.refit(tracks, SETTLING_CALLS)

    def revisit(self, tracks: Array) -> None:
        """Let every break move, change its kind or go."""
        fitter = self.fitter
        for slot, holders in self.slots(tracks):
            node = self.nodes[holders, slot]
            kind = fitter.point.jump[node]
            with self.without(slot, holders):
                best = self.best(holders)
            self.nodes[holders, slot], fitter.point.jump[node] = -1, 0
            kept = best.margin > 0
            self._put(holders[kept], slot, Candidate(*(part[kept] for part in best)))
            changed = ~kept | (best.node != node) | (best.kind != kind)
            fitter.refit(holders[changed], SETTLING_CALLS)
        fitter.scan(tracks)
        self.exhausted[tracks] = ~(
            fitter.outcome.chi2[tracks] < self._chi2_before[tracks] - LEAST_PROGRESS
        )

    def slots(self, tracks: Array) -> Iterator[tuple[int, Array]]:
        """Each slot in use, and those of the tracks that hold a break in it."""
        for slot in range(self.tried[tracks].max(initial=0)):
            holders = tracks[self.nodes[tracks, slot] >= 0]
            if len(holders):
                yield slot, holders

    @contextmanager
    def without(self, slot: int, holders: Array) -> Iterator[None]:
        """Scan with one break taken out of the model, but left in the reference.

        So the places near it are judged with the right momentum and direction on each side.
        """
        jump, nodes = self.fitter.point.jump, self.nodes[holders, slot]
        jump[nodes] *= -1
        self.fitter.scan(holders)
        yield
        jump[nodes] *= -1

    def _put(self, tracks: Array, slots: Array | int, breaks: Candidate) -> None:
        self.fitter.has_breaks = True
        self.nodes[tracks, slots] = breaks.node
        self.fitter.point.jump[breaks.node] = breaks.kind
