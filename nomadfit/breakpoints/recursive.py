"""The recursive search: all the breaks of a track, fitted together."""

import numpy as np

from nomadfit.breakpoints.description import described
from nomadfit.codes import BreakKind, Status
from nomadfit.detector.model import Detector
from nomadfit.kalman.estimates import at_first_hit
from nomadfit.kalman.fit import fit_tracks, species_of
from nomadfit.kalman.fitter import Fitter, Model, Wanted
from nomadfit.kalman.places import JUMPS
from nomadfit.kalman.search import BreakSearch
from nomadfit.options import BREAK_TYPES, BreakOptions, FitOptions
from nomadfit.tables import Array, Batch, Columns

# Photons that take less of an electron's energy stay in the continuous loss and the process noise.
# Harder ones must not, or the noise would swallow the very breaks that are sought.
LARGEST_SOFT_PHOTON = 0.15
FEWEST_BESIDE_BREAK = 4.0
CLEAR_MOMENTUM_CHANGE = 6.6  # in chi-square: 1% of scatters reach it


@np.errstate(all="ignore")  # a hopeless track overflows on the way to its status
def recursive_columns(
    batch: Batch, detector: Detector, fit_options: FitOptions, options: BreakOptions, flags: Array
) -> Columns:
    species = species_of(fit_options, LARGEST_SOFT_PHOTON)
    model = Model(species, fewest_beside_break=FEWEST_BESIDE_BREAK)
    fit = fit_tracks(batch, detector, fit_options, Wanted(places=True, forms=True), flags, model)
    fitter = fit.fitter
    kinds = [BreakKind(BREAK_TYPES.index(name) + 1) for name in options.types]
    search = BreakSearch(fitter, thresholds(fitter, kinds, options.false_break_rate))
    tracks = search.find_all()
    broken = tracks[search.tried[tracks] > 0]
    fitter.refit(broken)
    fitter.status[broken] = fitter.judge(broken)

    tracks = fitter.fitted
    momentum, error = at_first_hit(fitter, tracks).momentum() * fitter.momentum_mask()[tracks]
    chi2 = fitter.outcome.chi2[tracks]
    breaks, first_blur = described(fit, search, broken[fitter.status[broken] <= Status.ONE_VIEW])
    error = np.hypot(error, momentum * first_blur[tracks])
    columns = {
        "tracks/initial_momentum": fit.per_track(tracks, momentum),
        "tracks/initial_momentum_error": fit.per_track(tracks, error),
        "tracks/chi2_with_breaks": fit.per_track(tracks, chi2),
    }
    owner = breaks.pop("track")
    listed = np.flatnonzero(np.isin(breaks["kind"], kinds))
    breaks["track_id"] = batch["tracks/track_id"][owner]
    columns["tracks/n_breaks"] = np.bincount(owner[listed], minlength=len(batch)).astype(np.int32)
    return columns | {f"breaks/{name}": values[listed] for name, values in breaks.items()}


def thresholds(fitter: Fitter, kinds: list[BreakKind], rate: float) -> Array:
    """The rate is shared out among all steps and kinds, so with Gaussian errors it is a bound."""
    from scipy.special import chdtri

    steps = np.maximum(fitter.span.nodes - 2 * FEWEST_BESIDE_BREAK + 1, 1)
    chance = rate / (len(kinds) * steps)
    table = np.full((len(steps), len(BreakKind)), np.inf)
    # A scatter goes into the fit even when only photons are listed, or it would fake one.
    hidden = [BreakKind.SCATTER] if kinds == [BreakKind.PHOTON] else []
    for kind in kinds + hidden:
        sides = 2 if kind == BreakKind.PHOTON else 1  # only a loss counts
        table[:, kind - 1] = chdtri(len(JUMPS[kind]), np.minimum(sides * chance, 0.5))
    if BreakKind.SCATTER in kinds:  # a kink is called a decay only for a clear change of momentum
        table[:, 2] = np.maximum(table[:, 2], table[:, 1] + CLEAR_MOMENTUM_CHANGE)
    return table
