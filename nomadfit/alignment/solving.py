"""Newton's iterations on the sum of all tracks' chi-squares.

They first run on a sample in memory, while the cuts tighten, and then on all the tracks. The
gradient decides where they end. The Hessian, which comes from the sample, gives only the steps and
the errors.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nomadfit.alignment.modes import FEWEST_HITS, Modes, find_modes
from nomadfit.alignment.response import hessian, unbiased
from nomadfit.alignment.sample import SAMPLE_HITS, ReadBatches, Sample, draw_sample
from nomadfit.alignment.selection import Selection, slack_of
from nomadfit.alignment.sums import Sums, total
from nomadfit.codes import HitFlag
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.options import FitOptions
from nomadfit.tables import Array, Batch, rows_of

MapBatches = Callable[[Callable[[Batch], Any], Iterable[Batch]], Iterator[Any]]

MOST_PLANES = 1500  # the Hessian is dense
ROUGH_ROUNDS = 2
MOST_ROUNDS = 12
# The rms step over the modes, in their errors, at which the iterations end.
SETTLED_ON_SAMPLE, SETTLED = 0.5, 0.1
# The change in a plane's share of the hits that calls for a new Hessian: for steps, and for errors.
STALE_FOR_STEPS, STALE_FOR_ERRORS = 0.4, 0.02


@dataclass(frozen=True, eq=False)
class Alignment:
    """Vectors hold every plane's offset (cm), and then every plane's stereo angle (radians)."""

    correction: Array  # to add to the detector's own values
    modes: Modes
    sums: Sums  # of the last pass
    tracks: int
    chi2_before: float  # median chi2/ndf with every hit used, on the sample
    chi2_after: float
    converged: bool

    @property
    def errors(self) -> Array:
        return np.sqrt(self.sums.variance_factor * self.modes.variances)

    def pulls(self, true_correction: Array) -> Array:
        """Of the modes that were solved for: independent unit Gaussians, if all is well."""
        error = np.sqrt(self.sums.variance_factor / self.modes.information)
        return self.modes.readers @ (self.correction - true_correction) / error


def align(
    read: ReadBatches,
    detector: Detector,
    options: FitOptions,
    rotations: bool = True,
    mapped: MapBatches = map,
    sample_hits: int = SAMPLE_HITS,
) -> Alignment:
    """`read` gives all the tracks, batch by batch, each time it is called."""
    if len(detector.planes) > MOST_PLANES:
        raise NomadfitError(
            f"detector {detector.name} has {len(detector.planes)} planes, and at most "
            f"{MOST_PLANES} can be aligned at once: align it in parts"
        )
    sample = draw_sample(read, len(detector.planes), sample_hits)
    solver = _Solver(detector, options, rotations, sample, mapped)
    before = solver.median_chi2()
    solver.settle_on_sample()
    sums, modes, converged = solver.settle_on_all(read)
    if not len(modes.information):
        raise _too_few(sums)
    after = solver.median_chi2()
    return Alignment(solver.correction, modes, sums, sample.tracks, before, after, converged)


def corrected(detector: Detector, correction: Array) -> Detector:
    """For fitting only: its YAML stays as it was."""
    planes, (shift, turn) = detector.planes, np.split(correction, 2)
    planes = replace(planes, offset=planes.offset + shift, stereo=planes.stereo + turn)
    return replace(detector, planes=planes)


class _Solver:
    def __init__(
        self,
        detector: Detector,
        options: FitOptions,
        rotations: bool,
        sample: Sample,
        mapped: MapBatches,
    ) -> None:
        self._detector, self._rotations = detector, rotations
        self._sample, self._map = sample, mapped
        self._no_slack = np.zeros(len(detector.planes))
        self.correction = np.zeros(2 * len(detector.planes))
        self._selection = Selection(detector, options, self._no_slack, strict=False)
        self._hessian, self._hessian_hits = np.empty((0, 0)), self._no_slack

    def settle_on_sample(self) -> None:
        for done in range(MOST_ROUNDS):
            self._measure_slack()
            self._selection = replace(self._selection, strict=done >= ROUGH_ROUNDS)
            sums = self._sums_without_sparse_planes()
            if self._is_stale(sums, STALE_FOR_STEPS):
                self._measure_hessian(sums, weighted=False)
            self._scale_hessian(sums)
            if self._step(sums, self._modes(sums)) < SETTLED_ON_SAMPLE and done > ROUGH_ROUNDS:
                break
        self._measure_slack()

    def settle_on_all(self, read: ReadBatches) -> tuple[Sums, Modes, bool]:
        sums = self._sums(read())
        if not self._sample.is_whole or self._is_stale(sums, STALE_FOR_ERRORS):
            self._measure_hessian(sums, weighted=True)
        self._scale_hessian(sums)
        modes = self._modes(sums)
        for _ in range(MOST_ROUNDS):
            if self._step(sums, modes) < SETTLED:
                return sums, modes, True
            sums = self._sums(read())
        return sums, modes, False

    def median_chi2(self) -> float:
        selection = replace(self._selection, slack=self._no_slack, strict=False, ignored=())

        def ratios(batch: Batch) -> Array:
            fitter, fitted, _ = selection(batch)
            outcome = fitter.outcome
            ratio = outcome.chi2[fitted] / (outcome.used - outcome.parameters)[fitted]
            return np.c_[ratio, batch["tracks/weight"][fitted]]

        ratio, weight = np.concatenate(
            [np.empty((0, 2)), *self._map(ratios, self._sample.pieces)]
        ).T
        if not len(ratio):
            raise _no_tracks("can be fitted")
        return float(np.quantile(ratio, 0.5, weights=weight, method="inverted_cdf"))

    def _measure_slack(self) -> None:
        def residuals(batch: Batch) -> tuple[Array, ...]:
            fitter, fitted, accepted = self._selection(batch)
            # Kinked tracks would keep the slack, and with it the cuts, open for good.
            hits = rows_of(fitter.hits.offsets, accepted if self._selection.strict else fitted)
            hits = hits[fitter.flags[hits] <= HitFlag.OUTLIER]
            return fitter.hits.plane[hits], *unbiased(fitter, hits)

        parts = zip(*self._map(residuals, self._sample.pieces), strict=True)
        plane, residual, pull = map(np.concatenate, parts)
        slack = slack_of(plane, residual, pull, len(self._no_slack))
        self._selection = replace(self._selection, slack=slack)

    def _sums(self, batches: Iterable[Batch]) -> Sums:
        sums = total(self._map(lambda batch: Sums.of(self._selection(batch)), batches))
        if not sums.tracks:
            raise _no_tracks("fits well enough to align with")
        return sums

    def _sums_without_sparse_planes(self) -> Sums:
        """A plane of a few hits is not moved. If it is far off, they would bend the weak modes."""
        while True:
            sums = self._sums(self._sample.pieces)
            sparse = np.flatnonzero((sums.hits > 0) & (sums.hits < FEWEST_HITS)).tolist()
            if not sparse:
                return sums
            if sums.hits.max() < FEWEST_HITS:
                raise _too_few(sums)
            self._selection = replace(self._selection, ignored=(*self._selection.ignored, *sparse))

    def _is_stale(self, sums: Sums, tolerance: float) -> bool:
        if not self._hessian_hits.any():
            return True
        expected = self._hessian_hits * sums.hits.sum() / self._hessian_hits.sum()
        return bool(np.any(abs(sums.hits - expected) > tolerance * expected))

    def _scale_hessian(self, sums: Sums) -> None:
        factor = sums.hits.sum() / self._hessian_hits.sum()
        self._hessian, self._hessian_hits = factor * self._hessian, factor * self._hessian_hits

    def _measure_hessian(self, sums: Sums, weighted: bool) -> None:
        def of_piece(batch: Batch) -> Array:
            fitter, _, tracks = self._selection(batch)
            weights = batch["tracks/weight"][tracks] if weighted else np.ones(len(tracks))
            return hessian(fitter, tracks, weights)

        self._hessian = sum(self._map(of_piece, self._sample.pieces), np.zeros(()))
        self._hessian_hits = sums.hits

    def _modes(self, sums: Sums) -> Modes:
        return find_modes(self._detector, sums, self._hessian, self.correction, self._rotations)

    def _step(self, sums: Sums, modes: Modes) -> float:
        """Move the planes, and return the step's rms in errors."""
        best = modes.solve(self.correction, sums.gradient, self._hessian)
        step, self.correction = best - self.correction, best
        self._selection = replace(self._selection, detector=corrected(self._detector, best))
        gain = max(float(step @ self._hessian @ step), 0.0) / sums.variance_factor
        return (gain / max(len(modes.information), 1)) ** 0.5


def _too_few(sums: Sums) -> NomadfitError:
    return NomadfitError(f"{sums.tracks} good tracks fix no movement of a plane: give more tracks")


def _no_tracks(what: str) -> NomadfitError:
    return NomadfitError(f"no track {what}: `nomadfit validate` shows why")
