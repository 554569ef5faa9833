"""Find on which side of each wire its track passed, by deterministic annealing.

A hit whose side is open counts as one measurement at the mean of its two mirror points, with their
spread in its variance. The rest of the track weighs the two, at first with its errors inflated by
a temperature. Breaks are fitted as they show, or a kink would put its neighbours on the wrong side.

Open hits hardly tell where along its wires a track is, if it crosses few stereo angles. Left free,
it would run off along them, so their length holds it meanwhile.
"""

from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.codes import HitFlag, Status
from nomadfit.kalman.break_search import SETTLING_CALLS, BreakSearch
from nomadfit.kalman.fitter import Fitter
from nomadfit.kalman.outliers import BREAK_THRESHOLDS, GROSS_PULL, OUTLIER_PULL
from nomadfit.kalman.results import Wanted

TEMPERATURES = (8.0, 4.0, 2.0, 2.0, 1.0, 1.0, 1.0)
AS_GROSS = 0.25  # of a track's worst pull: lesser ones may be that hit's doing
GUESS = 0.5  # the lean of a side that the input gives: three to one
# A track leaves the annealing once no hit has so far to go, in its own errors, or so large a pull.
STILL_TO_MOVE, CLEAR_PULL = 2.0, 3.0


class _Weighed(NamedTuple):
    lean: Array  # the chance of the side +1 less that of -1
    doubt: Array  # more variance, for a hit that suits neither
    is_unsure: Array


def find_sides(fitter: Fitter, tracks: Array, given: Array) -> None:
    """Set the side of every wire hit. The tracks are then still to be fitted.

    `given` holds the input's side of each hit, or is empty.
    """
    tracks = _on_wires(fitter, tracks)
    if not len(tracks):
        return
    trial = fitter.copy_of(tracks)
    model, hits, trial.wanted = trial.model, trial.model.wire_hits, Wanted(jumps=True)
    lean = GUESS * given[fitter.hits_of(tracks)[hits]] if len(given) else np.zeros(len(hits))
    model.weigh_sides(hits, lean, 0.0)
    model.hold_within_wires()
    model.follows_reference[:] = False  # every round looks up the matter again anyway
    trial.fit(np.arange(len(tracks)))
    search, owner = BreakSearch(trial, BREAK_THRESHOLDS), trial.tracks_at(model.node_of_hit[hits])
    is_open = trial.status <= Status.ONE_VIEW
    for temperature in TEMPERATURES:
        search.improve(np.flatnonzero(is_open))
        rows = np.flatnonzero(is_open[owner])
        found = _weighed(trial, hits[rows], owner[rows], lean[rows], temperature)
        is_open &= np.bincount(owner[rows], found.is_unsure, len(tracks)) > 0
        goes_on = is_open[owner[rows]]
        lean[rows] = found.lean
        model.weigh_sides(hits[rows[goes_on]], found.lean[goes_on], found.doubt[goes_on])
        trial.refit(np.flatnonzero(is_open), SETTLING_CALLS // 2)
    rows = np.flatnonzero(is_open[owner])
    lean[rows] = _weighed(trial, hits[rows], owner[rows], lean[rows], 1.0).lean
    fitter.model.weigh_sides(fitter.hits_of(tracks)[hits], np.where(lean < 0, -1.0, 1.0), 0.0)


def reopen_misled(fitter: Fitter) -> Array:
    """A hit far off its track spoils the sides of the others, and so the verdicts on them.

    Returns the tracks on wires from which such a hit was dropped, with their other hits restored.
    """
    model = fitter.model
    if not len(model.wire_hits):
        return model.wire_hits
    dropped = np.flatnonzero(fitter.flags == HitFlag.OUTLIER)
    owner, pull = (
        fitter.tracks_at(model.node_of_hit[dropped]),
        abs(fitter.hit_fits.pulls[0, dropped]),
    )
    worst = np.zeros(len(fitter.status))
    np.fmax.at(worst, owner, pull)
    is_gross = pull > np.maximum(GROSS_PULL, AS_GROSS * worst[owner])
    tracks = _on_wires(fitter, np.intersect1d(owner[is_gross], fitter.fitted))
    others = np.setdiff1d(fitter.hits_of(tracks), dropped[is_gross])
    judged = np.isin(fitter.flags[others], (HitFlag.OUTLIER, HitFlag.SIDE_CORRECTED))
    fitter.set_flags(others[judged], HitFlag.USED)
    return tracks


def _on_wires(fitter: Fitter, tracks: Array) -> Array:
    model, has_wires = fitter.model, np.zeros(len(fitter.status), bool)
    has_wires[fitter.tracks_at(model.node_of_hit[model.wire_hits])] = True
    return tracks[has_wires[tracks]]


def _weighed(
    fitter: Fitter, hits: Array, track: Array, lean: Array, temperature: float
) -> _Weighed:
    """`lean` is that with which the hits were fitted."""
    model, fits, outcome = fitter.model, fitter.hit_fits, fitter.outcome
    residual, pull = fits.residuals[0, hits], fits.pulls[0, hits]
    distance, own = model.drift_distance(hits), model.variance(hits)
    predicted = model.hits.side[hits] * (abs(lean) * distance - residual)
    variance = own + np.maximum((residual / pull) ** 2 - model.weighed_variance(hits), 0)
    known = np.isfinite(predicted * variance)
    # A fit that does not describe its hits has no right to be sure of their sides.
    heat = np.maximum(temperature, outcome.chi2 / outcome.used)[track]
    new = np.where(known, np.tanh(distance * predicted / (heat * variance)), lean)
    miss = (abs(predicted) - distance) ** 2
    doubt = np.where(known & (miss > heat * OUTLIER_PULL**2 * variance), miss, 0.0)
    # No cooling can move the fit once every hit has been fitted close to the side that it keeps.
    is_far = (distance * (np.sign(new) - lean)) ** 2 > STILL_TO_MOVE**2 * own
    return _Weighed(new, doubt, is_far | ~(miss < CLEAR_PULL**2 * variance))
