"""Find positions that are no measurement: a marker for a missing value, or a corrupt number.

Several of them wreck a fit together, and hide one another from a search that drops one hit at a
time. They are recognised without a fit, and the fit of the other hits then has the last word.
"""

import numpy as np

from nomadfit.batch import Array
from nomadfit.codes import HitFlag, Status
from nomadfit.kalman.fitter import Fitter

FAR_IN_SPREADS = 10.0  # an even run of hits on a parabola reaches four median deviations
CURED = 0.01  # of the chi-square; dropping good hits that are alike by chance gains far less
ONE_HITS_SHARE = 0.99  # of the chi-square
SOUND_PULL = 8.0


def drop_markers(fitter: Fitter, tracks: Array) -> Array:
    """Flag such hits of tracks that fit badly. Returns the tracks that now fit well."""
    for suspects in (_far_off, _repeated):
        hits = fitter.hits_of(tracks)
        owner = np.repeat(tracks, np.diff(fitter.hits.offsets)[tracks])
        used = fitter.flags[hits] <= HitFlag.SIDE_CORRECTED
        hits, owner = hits[used], owner[used]
        if len(hits) and (chosen := suspects(fitter, hits, owner)).any():
            _try_without(fitter, hits[chosen], owner[chosen], must_check=suspects is _repeated)
    unused = np.flatnonzero(fitter.flags > HitFlag.SIDE_CORRECTED.value)
    sound = fitter.outcome.worst_pull[tracks] < SOUND_PULL**2
    dropped = np.isin(tracks, np.searchsorted(fitter.hits.offsets, unused, side="right") - 1)
    return tracks[sound & dropped & (fitter.status[tracks] == Status.OK)]


def _far_off(fitter: Fitter, hits: Array, owner: Array) -> Array:
    """Further from the bulk of the track's positions than its sensors are from one another."""
    starts, counts = _runs(owner)
    sensors, plane = fitter.model.detector.sensors, fitter.hits.plane[hits]

    def extent(values: Array) -> Array:
        return np.fmax.reduceat(values, starts) - np.fmin.reduceat(values, starts)

    def is_far(position: Array) -> Array:
        far = np.repeat(extent(position) > size, counts)  # seldom, which saves the sorting
        deviation = abs(position[far] - _medians(position[far], owner[far]))
        allowed = np.repeat(size, counts)[far] + FAR_IN_SPREADS * _medians(deviation, owner[far])
        far[far] = deviation > allowed
        return far

    size = np.linalg.norm([extent(axis[plane]) for axis in sensors.centre.T], axis=0)
    size += 2 * np.pi * np.maximum.reduceat(sensors.radius[plane], starts)
    far = is_far(fitter.hits.position[hits] - sensors.offset[plane])
    return far | is_far(fitter.hits.position_v[hits]) if len(fitter.hits.position_v) else far


def _runs(owner: Array) -> tuple[Array, Array]:
    """Where each track's hits start, and how many they are."""
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    return starts, np.diff(starts, append=len(owner))


def _medians(values: Array, owner: Array) -> Array:
    """For each hit, that of its track."""
    starts, counts = _runs(owner)
    return np.repeat(values[np.lexsort((values, owner))][starts + (counts - 1) // 2], counts)


def _repeated(fitter: Fitter, hits: Array, owner: Array) -> Array:
    """The position that stands most often on each track, unless one hit alone spoils the fit."""
    position, times = fitter.hits.position[hits], np.ones(len(hits), np.int64)
    rising = np.sort(position)
    rows = np.flatnonzero(np.isin(position, rising[1:][rising[1:] == rising[:-1]]))
    rows = rows[np.lexsort((position[rows], owner[rows]))]
    is_new = (np.diff(position[rows], prepend=np.nan) != 0) | (
        np.diff(owner[rows], prepend=-1) != 0
    )
    times[rows] = np.bincount(run := np.cumsum(is_new))[run]
    most = np.zeros(len(fitter.status), np.int64)
    np.maximum.at(most, owner[rows], times[rows])
    outcome = fitter.outcome
    one_hit = (fitter.status == Status.OK) & (outcome.worst_pull > ONE_HITS_SHARE * outcome.chi2)
    return (times > 1) & (times == most[owner]) & ~one_hit[owner]


def _try_without(fitter: Fitter, hits: Array, owner: Array, must_check: bool) -> None:
    """With `must_check`, the hits that remain have to confirm one another: good hits on pixels
    repeat too, and any two wrong ones make a straight line."""
    tracks = np.unique(owner)
    flags, outcome = fitter.flags[hits], fitter.outcome
    parameters = outcome.parameters[tracks]
    chi2 = np.where(fitter.status[tracks] == Status.OK, outcome.chi2[tracks], np.inf)
    fitter.set_flags(hits, HitFlag.OUTLIER)
    fitter.fit(tracks)
    better = (fitter.status[tracks] <= Status.ONE_VIEW) & (outcome.chi2[tracks] < CURED * chi2)
    if must_check and len(tracks):
        rest = fitter.hits_of(tracks)
        pull = fitter.hit_fits.pulls[0, rest]
        unchecked = (fitter.flags[rest] <= HitFlag.SIDE_CORRECTED) & np.isnan(pull)
        better &= ~fitter.any_hit(tracks, unchecked)
        better &= outcome.parameters[tracks] == parameters
    back = np.isin(owner, tracks[~better])
    fitter.set_flags(hits[back], flags[back])
    fitter.fit(tracks[~better])
