"""Everything that the track display shows, computed from one track's hits."""

from dataclasses import replace

import numpy as np

from nomadfit import stages
from nomadfit.codes import HitFlag, Status
from nomadfit.detector.model import Detector
from nomadfit.kalman.fit import fit_columns, fit_tracks
from nomadfit.kalman.fitter import Wanted
from nomadfit.options import BREAK_TYPES, BreakOptions, FitOptions
from nomadfit.physics.helix import X, Y
from nomadfit.plots.track_geometry import hit_z
from nomadfit.plots.track_views import ShownTrack
from nomadfit.tables import HIT_TABLES, Array, Batch, Columns, table_of

_FEWEST_HITS_APART = 12  # a fit of fewer would show mostly its own error


def shown_track(track: Batch, detector: Detector, options: FitOptions) -> ShownTrack:
    """Breaks and tags that `track` brings are kept. Without breaks, they are searched for."""
    fitted = track.with_columns(stages.fit(track, detector, replace(options, states=True)))
    columns = stages.breakpoints(fitted, detector, options, BreakOptions())
    if "breaks/kind" not in track:
        types = ("I",) if options.particle == "electron" else BREAK_TYPES
        search = BreakOptions(types=types, recursive=True)
        columns = stages.breakpoints(fitted, detector, options, search) | columns
    whole = fitted.with_columns(columns)
    unbroken = _flown_on(whole, detector, options)
    pieces = _fitted_in_pieces(whole, detector, options)
    whole = whole.with_columns(pieces)
    return ShownTrack(whole, detector, options.particle, options.sort_hits, bool(pieces), unbroken)


def _fitted_in_pieces(track: Batch, detector: Detector, options: FitOptions) -> Columns:
    """The states of separate fits between the breaks, since one fit rounds off a large kink."""
    ends = np.unique(np.r_[0, track["breaks/hit"] + 1, track["tracks/n_hits"]])
    in_order = not options.sort_hits or np.all(np.diff(hit_z(track, detector)) >= 0)
    if len(ends) < 3 or np.diff(ends).min() < _FEWEST_HITS_APART or not in_order:
        return {}
    hits = {k: v for k, v in track.columns.items() if table_of(k) in HIT_TABLES}
    pieces = Batch(hits | {"tracks/n_hits": np.diff(ends)})
    fit = stages.fit(pieces, detector, replace(options, states=True))
    if np.any(fit["tracks/status"] != Status.OK):
        return {}
    return {"hits/state_smoothed": fit["hits/state_smoothed"]}


def _flown_on(track: Batch, detector: Detector, options: FitOptions) -> Array:
    """Where the track would have gone but for its largest break. A small kink shows only so."""
    z, nowhere = hit_z(track, detector), np.empty((0, 3))
    turns_back = not options.sort_hits and np.any(np.diff(z) < 0)
    if not len(track["breaks/z"]) or turns_back or options.particle == "electron":
        return nowhere
    start = track["breaks/z"][np.argmax(np.nan_to_num(track["breaks/delta_chi2"]))]
    # Hits next to the break may lie on either side of it.
    before = z < start - np.median(track["breaks/z_error"])
    if before.sum() < _FEWEST_HITS_APART:
        return nowhere
    # A fit still gives its state at the hits that it leaves out.
    flags = np.maximum(track["hits/flag"], np.where(before, 0, HitFlag.OUTLIER))
    fit = fit_tracks(track, detector, options, Wanted(forms=True), flags)
    states = fit_columns(fit, replace(options, states=True))["hits/state_smoothed"]
    beyond = np.flatnonzero(~before & np.isfinite(states[:, Y]))
    beyond = beyond[np.argsort(z[beyond])]
    return np.c_[states[beyond, X], states[beyond, Y], z[beyond]]
