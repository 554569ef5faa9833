"""Find wrong hits and wrong drift sides, and spare the hits around a true kink.

A kink also gives large residuals. So the worst hit competes with the best break: whichever lowers
the chi-square more goes into the model, and the track is fitted again. The breaks serve only to
judge the hits, and are taken out at the end.
"""

import numpy as np

from nomadfit.batch import Array
from nomadfit.codes import HitFlag, Status
from nomadfit.kalman.break_search import SETTLING_CALLS, SOFT_Q_OVER_PT, BreakSearch
from nomadfit.kalman.fitter import Fitter
from nomadfit.kalman.markers import drop_markers
from nomadfit.kalman.results import Wanted

OUTLIER_PULL = 4.0  # one good hit in 16000 exceeds it
CLEARED_PULL = 3.5  # a break that leaves no larger pull has explained the track, settled or not
MIRRORED_PULL = 2.5  # a wrong side must fit this well once corrected
# Near an end a break explains a wrong hit as well as dropping it does, so breaks cost more.
BREAK_THRESHOLDS = np.array([22.0, 24.0, 27.0])
LARGEST_SHARE = 0.25  # of a track's hits; if more look wrong, the model is what is wrong
WRECKING_PULL = 8.0  # may be all that shows of a gross error, once the fit has bent to it
GROSS_PULL = 100.0  # in the linear fit
GROSS_SHARE = 0.5  # of the chi-square; a kink spreads its own over many hits
FAR_IN_SIGMA = 0.3 * GROSS_PULL
LOOSE_IN_SIGMA = 300.0
IS_WRECKED = np.isin(list(Status), (Status.NOT_CONVERGED, Status.DIVERGED, Status.UNDERCONSTRAINED))
RESCUES = 3


def fit_without_wrong_hits(fitter: Fitter, tracks: Array) -> None:
    """Fit the tracks and update the hits' flags. The result equals a fresh fit with those flags."""
    fitter.fit(tracks)
    status = fitter.status[tracks]
    has_numbers = status <= Status.ONE_VIEW.value
    failed = IS_WRECKED[status] | (has_numbers & _has_loose_end(fitter, tracks))
    worst = np.where(has_numbers, fitter.outcome.worst_pull[tracks], 0)
    suspect = failed | (worst > OUTLIER_PULL**2)
    if not suspect.any():
        return
    suspects, trial = tracks[suspect], fitter.copy_of(tracks[suspect])
    if len(wrecked := np.flatnonzero((failed | (worst > WRECKING_PULL**2))[suspect])):
        is_far = failed[suspect][wrecked] | _has_far_hit(fitter, suspects[wrecked])
        wrecked = np.setdiff1d(wrecked[is_far], drop_markers(trial, wrecked))
        _rescue(trial, wrecked[~trial.model.curls[wrecked]])
    trial.wanted = Wanted(jumps=True)
    _explain(trial, trial.fitted)
    _readmit(trial, trial.fitted)

    hits = fitter.hits_of(suspects)
    changed = trial.flags != fitter.flags[hits]
    fitter.set_flags(hits[changed], trial.flags[changed])
    fitter.fit(np.unique(fitter.tracks_at(fitter.model.node_of_hit[hits[changed]])))


def _has_loose_end(fitter: Fitter, tracks: Array) -> Array:
    """A fit can reach a far-off end hit by a detour so long that it no longer tests the hit."""
    ends = np.array([fitter.hits.offsets[tracks], fitter.hits.offsets[tracks + 1] - 1])
    fits, sigma = fitter.hit_fits, np.sqrt(fitter.model.variance(ends))
    residual, pull = abs(fits.residuals[0][ends]), abs(fits.pulls[0][ends])
    return ~(residual <= LOOSE_IN_SIGMA * sigma * pull).all(axis=0)


def _has_far_hit(fitter: Fitter, tracks: Array) -> Array:
    """However the fit bends to a gross error, the hits beside it still point elsewhere."""
    hits = fitter.hits_of(tracks)
    residual = np.fmax.reduce(abs(fitter.hit_fits.residuals[:, hits]))
    return fitter.any_hit(tracks, residual**2 > FAR_IN_SIGMA**2 * fitter.model.variance(hits))


def _rescue(fitter: Fitter, tracks: Array) -> None:
    """A hit that is far off wrecks the seed and the iterations, but not a fit that is linear."""
    outcome, reference, rows = fitter.outcome, fitter.model.reference, fitter.nodes_of(tracks)
    kept, used = reference.take(rows, 0), outcome.used[tracks]
    fitter.model.straighten(tracks, fitter.chains.used, SOFT_Q_OVER_PT)
    suspects = tracks
    for _ in range(RESCUES):
        fitter.scan(suspects)
        worst = outcome.worst_pull[suspects]
        gross = (worst > GROSS_PULL**2) & (worst > GROSS_SHARE * outcome.chi2[suspects])
        suspects = suspects[gross & (outcome.used > outcome.parameters + 1)[suspects]]
        fitter.set_flags(outcome.worst_hit[suspects], HitFlag.OUTLIER)
    reference[rows] = kept
    fitter.fit(tracks[outcome.used[tracks] < used])


def _explain(fitter: Fitter, tracks: Array) -> None:
    search, outcome = BreakSearch(fitter, BREAK_THRESHOLDS), fitter.outcome
    allowance = np.ceil(LARGEST_SHARE * outcome.used)
    fitter.scan(tracks)
    while len(tracks := tracks[outcome.worst_pull[tracks] > OUTLIER_PULL**2]):
        kinked = search.best(tracks).margin > outcome.worst_pull[tracks] - OUTLIER_PULL**2
        can_spare = (allowance[tracks] > 0) & (outcome.used > outcome.parameters + 1)[tracks]
        broken = tracks[kinked & search.has_room(tracks)]
        mended = tracks[~kinked & can_spare]
        if len(broken):
            fitter.wanted = Wanted()  # only a track that still has a suspect needs its jumps again
            search.add_best(broken, 1, CLEARED_PULL)
            fitter.wanted = Wanted(jumps=True)
            search.revisit(broken[outcome.worst_pull[broken] > OUTLIER_PULL**2])
        _mirror_or_drop(fitter, outcome.worst_hit[mended])
        allowance[mended] -= 1
        fitter.refit(mended, SETTLING_CALLS)
        tracks = np.concatenate([broken, mended])


def _mirror_or_drop(fitter: Fitter, hits: Array) -> None:
    residual, pull = fitter.hit_fits.residuals[0, hits], fitter.hit_fits.pulls[0, hits]
    fits = abs(fitter.model.mirrored(hits, residual) * pull) < MIRRORED_PULL * abs(residual)
    fits &= fitter.flags[hits] == HitFlag.USED
    fitter.set_flags(hits, np.where(fits, HitFlag.SIDE_CORRECTED, HitFlag.OUTLIER))


def _readmit(fitter: Fitter, tracks: Array) -> None:
    """A good hit may have been dropped while a wrong neighbour still pulled the track."""
    hits = fitter.hits_of(tracks)
    hits = hits[fitter.flags[hits] == HitFlag.OUTLIER]
    hits = hits[np.fmax.reduce(abs(fitter.hit_fits.pulls[:, hits])) < OUTLIER_PULL]
    fitter.set_flags(hits, HitFlag.USED)
