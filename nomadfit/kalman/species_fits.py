"""The same hits fitted as one species after another, each with its clear breaks.

The fit as a pion serves any species that would scatter and slow down as much. If the variance of
the scattering is off by a share d, on n angles that the hits measure, a track loses n d^2 / 4 of
ln(likelihood ratio) on average: a few hundredths. The other tracks start from the pion's breaks,
unless those may only mimic a slow particle: a fit that starts with them would seldom lose them.
"""

from collections.abc import Callable, Iterable

import numpy as np

from nomadfit.batch import Array
from nomadfit.codes import Status
from nomadfit.kalman.break_search import ROUGH, BreakSearch
from nomadfit.kalman.fitter import Fitter
from nomadfit.kalman.jump_likelihood import JumpScan
from nomadfit.kalman.results import Wanted
from nomadfit.kalman.species import LARGEST_SOFT_PHOTON, Species
from nomadfit.physics.particles import ELECTRON, PION, Particle

ALIKE_SCATTERING = 0.1  # d
# Of the momentum's error. At like speeds the losses differ by a fifth at most, and the hits
# measure a loss four times less well than the momentum.
ALIKE_LOSS = 3.0
CLEAR_OF_BREAKS = 8.0  # in chi-square, below the thresholds of the search
SLOWER = 1.5  # a species with this many times the pion's 1/beta^2 doubts the pion's breaks,
DOUBTED_DROP = 50.0  # up to this fall of chi-square, at its own scattering
HOPELESS = 20.0  # ln of the likelihood below the pion's, which rules a species out


def in_turn(particles: Iterable[Particle]) -> list[Particle]:
    """In this order each needs its own fit of all the tracks that the last one did."""
    return sorted(particles, key=_unlikeness)


def _unlikeness(particle: Particle) -> float:
    """Over p^2, that of 1/beta^2 from a pion's. An electron also radiates."""
    return np.inf if particle == ELECTRON else abs(particle.mass**2 - PION.mass**2)


class SpeciesFits:
    """`scattering` multiplies Highland's variance. Hard photons are left to breaks."""

    def __init__(
        self,
        as_pions: Fitter,
        momentum: float | None,
        scattering: float,
        thresholds: Callable[[Species], Array],
    ) -> None:
        self._momentum, self._scattering, self._thresholds = momentum, scattering, thresholds
        self.fitter = fitter = as_pions.copy_of(np.arange(len(as_pions.status)))
        fitter.wanted, fitter.priors = Wanted(jumps=True), fitter.priors._replace(is_kinematic=1.0)
        self._assume(PION)
        tracks = fitter.fitted
        self.search = BreakSearch(fitter, thresholds(self.species), ROUGH)
        self.search.refit(tracks, passes=1)
        fitter.judge(tracks)
        self._unbroken = self.search.saved()
        self.search.find_all()
        self._broken, self._tracks = self.search.saved(), fitter.fitted
        self._failed = np.flatnonzero(fitter.status == Status.DIVERGED)
        self._energy_squared, self._is_plain = self._at_slowest(self._tracks)

    def refit_as(self, particle: Particle) -> None:
        """The particles must come `in_turn`."""
        if particle == PION:
            return
        fitter, search = self.fitter, self.search
        self._assume(particle)
        is_alike = _unlikeness(particle) < ALIKE_SCATTERING * self._energy_squared
        is_own = ~(is_alike & self._is_plain)
        slower = 1 + (particle.mass**2 - PION.mass**2) / self._energy_squared[is_own]
        tracks, broken, unbroken = self._tracks[is_own], self._broken, self._unbroken
        doubts = (slower > SLOWER) & ((unbroken.chi2 - broken.chi2)[tracks] < DOUBTED_DROP * slower)
        thresholds = self._thresholds(self.species)
        search.restore(np.r_[tracks[~doubts], self._failed], broken, thresholds)
        search.restore(tracks[doubts], unbroken, thresholds)
        fitter.sweep(tracks)
        as_pion = np.where(doubts, unbroken.log_likelihood[tracks], broken.log_likelihood[tracks])
        hopeful = tracks[as_pion - fitter.outcome.log_likelihood[tracks] < HOPELESS]
        search.settle(hopeful)
        fitter.status[tracks] = Status.DIVERGED
        fitter.judge(hopeful)
        search.forget(self._failed)
        fitter.fit(self._failed)
        search.find_all(np.r_[hopeful, self._failed])

    def _assume(self, particle: Particle) -> None:
        count = len(self.fitter.status)
        self.species = Species.alike(particle, count)
        hypothesis = self.species.hypothesis(self._momentum, LARGEST_SOFT_PHOTON)
        self.fitter.assume(np.arange(count), hypothesis._replace(scattering=self._scattering))

    def _at_slowest(self, tracks: Array) -> tuple[Array, Array]:
        """The pion's squared energy, and whether the track shows neither a loss nor a break."""
        fitter, offsets = self.fitter, self.fitter.model.node_offsets
        scan = JumpScan(offsets, fitter.jumps)
        ends = scan.on(offsets[tracks]), scan.on(offsets[tracks + 1] - 1)
        first, last = (abs(end.q) / np.hypot(1, end.tan_lambda) for end in ends)
        error = np.sqrt(ends[0].q_variance) / np.hypot(1, ends[0].tan_lambda)
        # The evidence for a break changes by d times its fall of chi-square, which is not small.
        is_smooth = self.search.best(tracks).margin < -CLEAR_OF_BREAKS
        is_smooth &= ~np.isin(tracks, self.search.broken)
        is_steady = abs(last - first) <= ALIKE_LOSS * error + 1e-3 * first
        return np.maximum(first, last) ** -2 + PION.mass**2, is_steady & is_smooth
