"""The recursive search: all the breaks of a track, fitted together."""

from typing import Any

import numpy as np

from nomadfit.codes import BreakKind, Status
from nomadfit.detector.model import Detector
from nomadfit.kalman.estimates import Estimate, at_first_hit, at_nodes
from nomadfit.kalman.fit import Fit, fit_tracks, species_of
from nomadfit.kalman.fitter import Fitter, Model, Wanted
from nomadfit.kalman.places import JUMPS, Place
from nomadfit.kalman.records import fields
from nomadfit.kalman.search import BreakSearch
from nomadfit.options import BREAK_TYPES, BreakOptions, FitOptions
from nomadfit.physics.helix import PHI, TAN_LAMBDA, X, Y
from nomadfit.tables import Array, Batch, Columns, offsets_of

# Photons that take less of an electron's energy stay in the continuous loss and the process noise.
# Harder ones must not, or the noise would swallow the very breaks that are sought.
LARGEST_SOFT_PHOTON = 0.15
FEWEST_BESIDE_BREAK = 4.0
_FLOATS = (
    "z",
    "z_error",
    "p_before",
    "p_before_error",
    "p_after",
    "p_after_error",
    "angle",
    "angle_error",
    "delta_chi2",
    "photon_energy",
    "photon_energy_error",
)


def recursive_columns(
    batch: Batch, detector: Detector, fit_options: FitOptions, options: BreakOptions, flags: Array
) -> Columns:
    species = species_of(fit_options, LARGEST_SOFT_PHOTON)
    model = Model(species, fewest_beside_break=FEWEST_BESIDE_BREAK)
    fit = fit_tracks(batch, detector, fit_options, Wanted(places=True, forms=True), flags, model)
    fitter, tracks = fit.fitter, fit.fitter.fitted
    kinds = [BreakKind(BREAK_TYPES.index(name) + 1) for name in options.types]
    search = BreakSearch(fitter, thresholds(fitter, kinds, options.false_break_rate))
    search.find_all(tracks)
    broken = tracks[search.tried[tracks] > 0]
    fitter.refit(broken)
    fitter.status[broken] = fitter.judge(broken)

    tracks = fitter.fitted
    outcome = fitter.outcome
    measured = (outcome.has_field * outcome.has_x)[tracks] > 0
    momentum, error = np.where(measured, at_first_hit(fitter, tracks).momentum(), np.nan)
    columns = {
        "tracks/initial_momentum": fit.per_track(tracks, momentum),
        "tracks/initial_momentum_error": fit.per_track(tracks, error),
        "tracks/chi2_with_breaks": fit.per_track(tracks, outcome.chi2[tracks]),
    }
    breaks = _described(fit, search, broken[fitter.status[broken] <= Status.ONE_VIEW])
    owner, node = breaks.pop("track"), breaks.pop("node")
    listed = np.flatnonzero(np.isin(breaks["kind"], kinds))
    listed = listed[np.argsort(node[listed])]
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
    return table


def _described(fit: Fit, search: BreakSearch, tracks: Array) -> Columns:
    """Every break of these tracks, slot after slot."""
    fitter = fit.fitter
    index, slot = np.nonzero(search.nodes[tracks] >= 0)
    owner = tracks[index]
    node = search.nodes[owner, slot]
    kind = fitter.point.jump[node].astype(np.int8)
    before, after = at_nodes(fitter, node), at_nodes(fitter, node + 1)
    out = {name: np.full(len(node), np.nan) for name in _FLOATS}
    measured = (fitter.outcome.has_field * fitter.outcome.has_x)[owner] > 0
    out["p_before"], out["p_before_error"] = np.where(measured, before.momentum(), np.nan)
    out["p_after"], out["p_after_error"] = np.where(measured, after.momentum(), np.nan)

    for number, holders in search.slots(tracks):
        with search.without(number, holders), np.errstate(all="ignore"):
            for each in BreakKind:
                rows = np.flatnonzero((slot == number) & (kind == each))
                if len(rows):
                    found = _place(fitter, owner[rows], node[rows], each)
                    found |= _size(fitter, node[rows], each)
                    for name, values in found.items():
                        out[name][rows] = values
    photon = (kind == BreakKind.PHOTON) & measured
    out["photon_energy"][~photon] = out["photon_energy_error"][~photon] = np.nan
    out |= _line_of_flight(fitter, node, before, out["z"])
    return out | {"track": owner, "node": node, "kind": kind, "hit": fit.hit_numbers(owner, node)}


def _place(fitter: Fitter, tracks: Array, nodes: Array, kind: BreakKind) -> Columns:
    """The mean and spread of z over the track's steps, each weighted by its likelihood."""
    counts = np.diff(fitter.node_offsets)[tracks]
    starts = offsets_of(counts)[:-1]
    every = fields(Place, fitter.places[fitter.nodes_of(tracks)])
    drop = np.nan_to_num(every.chi2_drop(kind))
    own: Any = fields(Place, fitter.places[nodes]).chi2_drop(kind)
    weight = np.exp(0.5 * np.minimum(drop - np.repeat(own, counts), 0)) * every.path
    weight /= np.repeat(np.add.reduceat(weight, starts), counts)
    z = np.add.reduceat(weight * every.z, starts)
    spread = weight * ((every.z - np.repeat(z, counts)) ** 2 + every.z_variance)
    return {"z": z, "z_error": np.sqrt(np.add.reduceat(spread, starts)), "delta_chi2": own}


def _size(fitter: Fitter, nodes: Array, kind: BreakKind) -> Columns:
    place = fields(Place, fitter.places[nodes])
    pulls, factors = place.free_fit(kind)
    jump, covariance = np.array(factors.solve(pulls)), np.array(factors.inverse())
    if kind == BreakKind.PHOTON:
        # The photon takes p before less p after, and the two estimates are correlated.
        before = place.bend_before((0.0, 0.0, jump[0]))
        after, secant = before + jump[0], np.hypot(1, place.tan_lambda)
        by_both = 1 / after**2 - 1 / before**2
        by_jump = by_both * place.bend_by_bend + 1 / after**2
        variance = by_both**2 * place.bend_variance + by_jump**2 * covariance[0, 0]
        return {
            "photon_energy": secant * (1 / abs(before) - 1 / abs(after)),
            "photon_energy_error": secant * np.sqrt(variance),
            "angle": np.zeros(len(nodes)),
            "angle_error": np.zeros(len(nodes)),
        }
    dips = np.arctan([place.tan_lambda, place.tan_lambda + jump[0]])
    cosines = np.cos(dips).prod(axis=0)
    haversine = np.sin(0.5 * (dips[1] - dips[0])) ** 2 + cosines * np.sin(0.5 * jump[1]) ** 2
    angle = 2 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    gradient = np.array([cosines**2 * jump[0], cosines * jump[1]]) / angle
    variance = np.einsum("in,ijn,jn->n", gradient, covariance[:2, :2], gradient)
    return {"angle": angle, "angle_error": np.sqrt(variance)}


def _line_of_flight(fitter: Fitter, nodes: Array, before: Estimate, z: Array) -> Columns:
    """Where the break is and where the particle was heading: a photon flies on along that line."""
    state, node_z = before.state, fitter.node.z[nodes]
    step = np.maximum(abs(fitter.node.z[nodes + 1] - node_z), 1e-9)
    phi, dip = state[:, PHI], state[:, TAN_LAMBDA]
    curvature = fitter.curvature(nodes)
    with np.errstate(all="ignore"):
        arc = np.clip((z - node_z) / np.cos(phi), -20 * step, 20 * step)
    halfway, heading = phi + 0.5 * curvature * arc, phi + curvature * arc
    has_x = np.where(fitter.outcome.has_x[fitter.tracks_at(nodes)] > 0, 1.0, np.nan)
    direction = np.c_[dip * has_x, -np.sin(heading), np.cos(heading)] / np.hypot(1, dip)[:, None]
    return {
        "x": (state[:, X] + dip * arc) * has_x,
        "y": state[:, Y] - np.sin(halfway) * arc,
        "direction": direction,
    }
