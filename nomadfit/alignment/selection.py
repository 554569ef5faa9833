"""The tracks and hits to align with.

Cuts made for an aligned detector would throw away the very hits that show a misalignment. So hits
and tracks are judged with each plane's resolution widened by its `slack`: the part of its residuals
that the errors do not explain. As the planes fall into place the slack vanishes and the cuts bite.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from nomadfit.breakpoints.statistics import statistic_columns
from nomadfit.codes import Status
from nomadfit.detector.model import Detector
from nomadfit.kalman.fit import fit_tracks
from nomadfit.kalman.fitter import Fitter, Wanted
from nomadfit.options import FitOptions
from nomadfit.tables import Array, Batch

GROSS_CHI2 = 25.0  # for a degree of freedom
LEAST_PROBABILITY = 1e-3
LARGEST_KINK = 20.0  # the drop of chi2 that a Type III break brings; chance passes it on 1 in 300
MEDIAN_OF_GAUSSIAN = 0.6745  # of its absolute value
TOLERATED_WIDTH = 1.2  # of a plane's pulls


class Selected(NamedTuple):
    fitter: Fitter  # with the detector's true resolutions
    fitted: Array
    accepted: Array


@dataclass(frozen=True, eq=False)
class Selection:
    """Unless `strict`, every hit is used, and only tracks that are grossly wrong are not."""

    detector: Detector
    options: FitOptions
    slack: Array  # cm, for each plane
    strict: bool
    ignored: tuple[int, ...] = ()  # planes whose hits are left out

    def __call__(self, batch: Batch) -> Selected:
        if self.ignored:
            unwanted = np.isin(batch["hits/plane"], self.ignored)
            position = np.where(unwanted, np.nan, batch["hits/position"])
            batch = batch.with_columns({"hits/position": position})
        options = replace(self.options, keep_outliers=not self.strict)
        fit = fit_tracks(*self._widened(batch), options, Wanted(break_fits=self.strict))
        fitter, outcome = fit.fitter, fit.fitter.outcome
        chi2, ndf = outcome.chi2, np.maximum(outcome.used - outcome.parameters, 1)
        passed = self._is_good(fitter)
        if self.strict:
            passed &= chdtrc(ndf, chi2) > LEAST_PROBABILITY
            broken = statistic_columns(fit, ("III",))["hits/chi2_III"]
            track = np.repeat(np.arange(len(batch)), np.diff(batch.offsets))
            passed[track[chi2[track] - broken > LARGEST_KINK]] = False
        else:
            passed &= chi2 < GROSS_CHI2 * ndf
        if self.slack.any():
            flags = fit.per_hit(fitter.flags)
            fitter = fit_tracks(batch, self.detector, options, Wanted(), flags).fitter
        return Selected(fitter, fitter.fitted, np.flatnonzero(passed & self._is_good(fitter)))

    def _is_good(self, fitter: Fitter) -> Array:
        """A track with no x is of use only where no plane measures x."""
        one_view = not np.any(abs(np.sin(self.detector.planes.stereo)) > 1e-12)
        return fitter.status == (Status.ONE_VIEW if one_view else Status.OK)

    def _widened(self, batch: Batch) -> tuple[Batch, Detector]:
        if not self.slack.any():
            return batch, self.detector
        if "hits/sigma" in batch:
            sigma, slack = batch["hits/sigma"], self.slack[batch["hits/plane"].astype(np.int64)]
            widened = np.where(sigma > 0, np.hypot(sigma, slack), sigma)
            return batch.with_columns({"hits/sigma": widened}), self.detector
        planes = self.detector.planes
        planes = replace(planes, resolution=np.hypot(planes.resolution, self.slack))
        return batch, replace(self.detector, planes=planes)


def slack_of(plane: Array, residual: Array, pull: Array, planes: int) -> Array:
    """Widths are taken about zero, so that a plane's offset counts as much as its blur."""
    known = abs(pull) > 0
    plane, residual, pull = plane[known], residual[known], pull[known]
    order = np.argsort(plane, kind="stable")
    slack = np.zeros(planes)
    for index, rows in enumerate(np.split(order, np.cumsum(np.bincount(plane))[:-1])):
        width = np.median(abs(pull[rows])) / MEDIAN_OF_GAUSSIAN if len(rows) else 0.0
        if width > TOLERATED_WIDTH:
            slack[index] = np.sqrt(width**2 - 1) * np.median(residual[rows] / pull[rows])
    return slack
