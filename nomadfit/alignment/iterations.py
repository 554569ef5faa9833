"""Newton's iterations on the sum of all tracks' chi-squares.

They first run on a sample in memory, while the cuts tighten, and then on all the tracks. The
gradient decides where they end. The Hessian, which comes from the sample, gives only the steps and
the errors.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from nomadfit.alignment.modes import FEWEST_HITS
from nomadfit.alignment.sample import ReadBatches, Sample, draw_sample
from nomadfit.alignment.selection import Selected, Selection
from nomadfit.alignment.slack import Pulls, Slack, find_slack
from nomadfit.alignment.sums import Sums, total
from nomadfit.batch import Array, Batch
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.kalman.fit import Fit
from nomadfit.options import FitOptions

MapBatches = Callable[[Callable[[Batch], Any], Iterable[Batch]], Iterator[Any]]

MOST_ROUNDS = 15
SLACK_HITS = 1000  # on each plane, which give its width to 4%
FEWEST_ROUNDS_TO_BLAME = 5  # a plane, while the others have not settled
# The rms step over the modes, in their errors, at which the iterations end.
SETTLED_ON_SAMPLE, SETTLED = 0.5, 0.1
# The change in a plane's share of the hits that calls for a new Hessian: for steps, and for errors.
STALE_FOR_STEPS, STALE_FOR_ERRORS = 0.4, 0.02
STALE_MOVE = 3.0  # resolutions; after a longer step the tracks' momenta and levers are others
# A plane is unrelated to the tracks if they predict its hits hardly better than the beam's width
# does, and far worse than those of the other planes.
UNRELATED_SLACK, UNRELATED_WIDENING = 0.5, 3.0
# Random offsets of so many resolutions, rms, bias q/p by as many times its error from the hits.
BOWING_SHIFT = 3.0


class Solvable(Protocol):
    """The movements that the data fix."""

    @property
    def held(self) -> tuple[str, ...]: ...

    @property
    def count(self) -> int: ...

    @property
    def variances(self) -> Array: ...

    def solve(self, correction: Array, gradient: Array, hessian: Any) -> Array:
        """The best correction, given the gradient at the present one. Held modes go back to 0."""


AnyModes = TypeVar("AnyModes", bound=Solvable)


@dataclass(frozen=True, eq=False)
class Solution(Generic[AnyModes]):
    correction: Array  # to add to the detector's own values
    modes: AnyModes
    sums: Sums  # of the last pass
    tracks: int
    chi2_before: float  # median chi2/ndf as `fit` gives it, on the sample
    chi2_after: float
    converged: bool
    widening: Array  # the factor by which each plane's hits scatter more than is stated
    unrelated: tuple[int, ...]  # planes left out because their hits do not follow the tracks
    bowed: bool  # the offsets are so large that their unseen bow must bias the momenta

    @property
    def errors(self) -> Array:
        return np.sqrt(self.sums.variance_factor * self.modes.variances)


class Iterations(ABC, Generic[AnyModes]):
    """A subclass says what the parameters are."""

    remedy = "give more tracks"

    def __init__(
        self,
        detector: Detector,
        options: FitOptions,
        sample: Sample,
        mapped: MapBatches,
        parameters: int,
        parts: Array,
        pools: Array,
    ) -> None:
        """Sensors with one number in `parts` move together; those with -1 do not move."""
        self._detector, self._sample, self._map, self._parts = detector, sample, mapped, parts
        self.correction = np.zeros(parameters)
        self.unrelated: tuple[int, ...] = ()
        options, start = replace(options, keep_outliers=False), self._corrected(self.correction)
        self._selection = Selection(start, options, np.zeros(pools.shape))
        self._hessian: Any = None
        self._hessian_hits = np.zeros(0)
        self._use_pools(pools)

    @abstractmethod
    def _corrected(self, correction: Array) -> Detector: ...

    @abstractmethod
    def _sums_of(self, selected: Selected) -> Sums: ...

    @abstractmethod
    def _hessian_of(self, fit: Fit, tracks: Array, weights: Array) -> Any: ...

    @abstractmethod
    def _modes(self, sums: Sums) -> AnyModes: ...

    @abstractmethod
    def _is_long(self, step: Array) -> bool:
        """Whether the Hessian has to be measured again after it."""

    @abstractmethod
    def _is_bowed(self, modes: AnyModes) -> bool: ...

    def solve(self, read: ReadBatches) -> Solution[AnyModes]:
        before = self._median_chi2()
        self._settle_on_sample()
        sums, modes, converged = self._settle_on_all(read)
        if not modes.count:
            raise self._too_few(sums)
        return Solution(
            correction=self.correction,
            modes=modes,
            sums=sums,
            tracks=self._sample.tracks,
            chi2_before=before,
            chi2_after=self._median_chi2(),
            converged=converged,
            widening=self.slack.widening[self._pools].max(axis=1),
            unrelated=self.unrelated,
            bowed=self._detector.has_field and self._is_bowed(modes),
        )

    def _use_pools(self, pools: Array) -> None:
        self._pools, hits = pools, SLACK_HITS * len(np.unique(pools[:, 0]))
        self._for_slack = draw_sample(lambda: self._sample.pieces, pools[:, 0], hits).pieces
        self.slack = Slack(*np.zeros((3, pools.max() + 1)))

    def _settle_on_sample(self) -> None:
        while (plane := self._settle_or_blame()) is not None:
            self.unrelated += (plane,)
            self._move_to(np.zeros_like(self.correction))
        self._sums_without_sparse_planes()

    def _settle_or_blame(self) -> int | None:
        """Returns a plane that has to be left out, if there is one."""
        self._measure_slack()
        for done in range(1, MOST_ROUNDS + 1):
            sums = self._sums_without_sparse_planes()
            if self._is_stale(sums, STALE_FOR_STEPS):
                self._measure_hessian(sums, weighted=False)
            self._scale_hessian(sums)
            settled = self._early_step(sums) < SETTLED_ON_SAMPLE
            self._measure_slack()
            plane = self._unrelated_plane() if settled or done >= FEWEST_ROUNDS_TO_BLAME else None
            if settled or plane is not None:
                return plane
        return None

    def _unrelated_plane(self) -> int | None:
        far = self._are_unrelated()
        return int(np.argmax(self.slack.widening[self._pools].max(1) * far)) if far.any() else None

    def _are_unrelated(self) -> Array:
        slack, widening = self.slack, self.slack.widening
        typical = np.median(widening[slack.resolution > 0])
        far = (slack.size > UNRELATED_SLACK * slack.beam) & (
            widening > UNRELATED_WIDENING * typical
        )
        alone = np.bincount(self._pools.ravel()) == 1
        return (far & alone)[self._pools].any(axis=1)

    def _settle_on_all(self, read: ReadBatches) -> tuple[Sums, AnyModes, bool]:
        sums = self._sums(read())
        if not self._sample.is_whole or self._is_stale(sums, STALE_FOR_ERRORS):
            self._measure_hessian(sums, weighted=True)
        self._scale_hessian(sums)
        modes = self._modes(sums)
        for done in range(1, MOST_ROUNDS + 1):
            # Tracks at the edge of a cut can keep the last steps from shrinking.
            if self._step(sums, modes) < (
                self._settled(modes) if done < MOST_ROUNDS else SETTLED_ON_SAMPLE
            ):
                return sums, modes, True
            sums = self._sums(read())
            if self._sample.is_whole and self._is_stale(sums, STALE_FOR_ERRORS):
                self._measure_hessian(sums, weighted=True)
                modes = self._modes(sums)
        return sums, modes, False

    def _settled(self, modes: AnyModes) -> float:
        return SETTLED

    def _median_chi2(self) -> float:
        selection = replace(self._selection, slack=np.zeros(self._pools.shape), ignored=())

        def ratios(batch: Batch) -> Array:
            fit, fitted, _ = selection(batch)
            ratio = fit.tracks.chi2[fitted] / fit.tracks.ndf[fitted]
            return np.c_[ratio, batch["tracks/weight"][fitted]]

        ratio, weight = np.concatenate(
            [np.empty((0, 2)), *self._map(ratios, self._sample.pieces)]
        ).T
        if not len(ratio):
            raise _no_tracks("can be fitted")
        return float(np.quantile(ratio, 0.5, weights=weight, method="inverted_cdf"))

    def _measure_slack(self) -> None:
        def pulls_with(slack: Array) -> Iterator[Pulls]:
            selection = replace(self._selection, slack=slack[self._pools])
            return self._map(lambda batch: Pulls.of(selection(batch), self._pools), self._for_slack)

        # A plane that had too few good hits gets another chance.
        self._selection = replace(self._selection, ignored=self.unrelated)
        before, self.slack = self.slack, find_slack(pulls_with, len(self.slack.size))
        self._selection = replace(self._selection, slack=self.slack.size[self._pools])
        if not np.allclose(self.slack.widening, before.widening, rtol=STALE_FOR_ERRORS):
            self._hessian_hits = np.zeros(0)

    def _sums(self, batches: Iterable[Batch]) -> Sums:
        sums = total(self._map(lambda batch: self._sums_of(self._selection(batch)), batches))
        if not sums.tracks:
            raise _no_tracks("fits well enough to align with")
        return sums

    def _sums_without_sparse_planes(self) -> Sums:
        """A plane of a few hits is not moved. If it is far off, they would bend the weak modes."""
        while True:
            sums = self._sums(self._sample.pieces)
            hits = self._hits_of_parts(sums.hits)[self._parts]
            few = (self._parts >= 0) & (sums.hits > 0) & (hits < FEWEST_HITS)
            sparse = np.flatnonzero(few).tolist()
            if not sparse:
                return sums
            if hits.max() < FEWEST_HITS:
                raise self._too_few(sums)
            self._selection = replace(self._selection, ignored=(*self._selection.ignored, *sparse))

    def _hits_of_parts(self, hits: Array) -> Array:
        moving = self._parts >= 0
        return np.bincount(self._parts[moving], hits[moving])

    def _is_stale(self, sums: Sums, tolerance: float) -> bool:
        if not self._hessian_hits.any():
            return True
        expected = self._hessian_hits * sums.hits.sum() / self._hessian_hits.sum()
        return bool(np.any(abs(sums.hits - expected) > tolerance * expected))

    def _scale_hessian(self, sums: Sums) -> None:
        factor = sums.hits.sum() / self._hessian_hits.sum()
        self._hessian, self._hessian_hits = factor * self._hessian, factor * self._hessian_hits

    def _measure_hessian(self, sums: Sums, weighted: bool) -> None:
        def of_piece(batch: Batch) -> Any:
            fit, _, tracks = self._selection(batch)
            weights = batch["tracks/weight"][tracks] if weighted else np.ones(len(tracks))
            return self._hessian_of(fit, tracks, weights)

        self._hessian = self._added(self._map(of_piece, self._sample.pieces))
        self._hessian_hits = sums.hits

    def _added(self, hessians: Iterator[Any]) -> Any:
        return sum(hessians)

    def _early_step(self, sums: Sums) -> float:
        return self._step(sums, self._modes(sums))

    def _step(self, sums: Sums, modes: AnyModes) -> float:
        """Move the planes, and return the step's rms in errors."""
        best = modes.solve(self.correction, sums.gradient, self._hessian)
        return self._step_to(best, sums, modes.count)

    def _step_to(self, best: Array, sums: Sums, modes: int) -> float:
        step = best - self.correction
        self._move_to(best)
        gain = max(float(step @ self._hessian @ step), 0.0) / sums.variance_factor
        return (gain / max(modes, 1)) ** 0.5

    def _move_to(self, correction: Array) -> None:
        if self._is_long(correction - self.correction):
            self._hessian_hits = np.zeros(0)
        self.correction = correction
        self._selection = replace(self._selection, detector=self._corrected(correction))

    def _too_few(self, sums: Sums) -> NomadfitError:
        return NomadfitError(f"{sums.tracks} good tracks fix no movement of a plane: {self.remedy}")


def _no_tracks(what: str) -> NomadfitError:
    return NomadfitError(f"no track {what}: `nomadfit validate` shows why")
