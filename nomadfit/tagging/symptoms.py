"""What a fit shows of its hits' quality, by which a simulation is matched to a sample."""

from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.codes import HitFlag, Status
from nomadfit.kalman.fit import Fit


class Symptoms(NamedTuple):
    log_chi2: float  # the median of chi2/ndf, with the clear breaks fitted
    log_chi2_error: float
    hits: int
    dropped: int
    mirrored: int


def settled(fit: Fit) -> Array:
    """A track that has not settled is mostly one with a wild kink: its momentum means little."""
    tracks = fit.fitted
    calm = tracks[fit.status[tracks] != Status.NOT_CONVERGED]
    return calm if len(calm) else tracks


def symptoms_of(fit: Fit, tracks: Array) -> Symptoms | None:
    """Of those that had `settled`, now that their clear breaks are fitted. None without any."""
    if not len(tracks):
        return None
    counts = np.bincount(fit.flags[fit.hits_of(tracks)], minlength=3)
    ndf = fit.tracks.ndf[tracks]
    median = np.nanmedian(fit.tracks.chi2[tracks] / ndf)
    # A median's error is sqrt(pi / 2) times a mean's, and chi2/ndf has the variance 2 / ndf.
    error = np.sqrt(np.pi * np.mean(1 / ndf) / len(tracks))
    dropped, mirrored = counts[HitFlag.OUTLIER], counts[HitFlag.SIDE_CORRECTED]
    return Symptoms(np.log(max(median, 1e-4)), error, counts[:3].sum(), dropped, mirrored)
