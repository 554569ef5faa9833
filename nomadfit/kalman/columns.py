"""A fit as the columns that `nomadfit fit` writes."""

import numpy as np

from nomadfit.batch import Array, Columns, offsets_of
from nomadfit.codes import HitFlag
from nomadfit.kalman.fit import Fit
from nomadfit.kalman.hits import IF_NOT_FITTED
from nomadfit.models import paper
from nomadfit.models.parameters import Q_OVER_PT, Estimate, Measured, T, rigidity_of
from nomadfit.models.space import InSpace
from nomadfit.models.targets import Target, TargetCylinder, TargetPlane
from nomadfit.options import FitOptions


@np.errstate(all="ignore")
def fit_columns(fit: Fit, options: FitOptions) -> Columns:
    columns = track_columns(fit) | _hit_columns(fit)
    if options.states:
        columns |= state_columns(fit, ("forward", "backward", "smoothed"))
    return columns | _extrapolated_columns(fit, options)


def track_columns(fit: Fit) -> Columns:
    tracks, (chi2, ndf, measured, _) = fit.fitted, fit.tracks
    first, measured = fit.at_first_hit(tracks), measured.take(tracks)
    states = _paper(fit, first, measured) | _cartesian(fit.model.in_space(first), measured)
    if fit.model.detector.drift.velocity and "state" not in states:
        timed = np.where(measured.t, 1.0, np.nan)
        states |= {
            "time": first.state[:, T] * timed,
            "time_error": np.sqrt(first.covariance[:, T, T]) * timed,
        }
    q_and_error = first.q_over_p()
    momentum, error = rigidity_of(*q_and_error) * fit.momentum_scale(tracks)
    q_over_p, q_error = q_and_error * np.where(measured.curvature & measured.x, 1.0, np.nan)
    charge = (np.sign(first.state[:, Q_OVER_PT]) * measured.momentum * measured.charge).astype(
        np.int8
    )
    return {
        "tracks/status": fit.status.copy(),
        "tracks/chi2": fit.per_track(tracks, chi2[tracks]),
        "tracks/ndf": fit.per_track(tracks, ndf[tracks], 0),
        **{f"tracks/{name}": fit.per_track(tracks, values) for name, values in states.items()},
        "tracks/momentum": fit.per_track(tracks, momentum),
        "tracks/momentum_error": fit.per_track(tracks, error),
        "tracks/charge": fit.per_track(tracks, charge, 0),
        "tracks/q_over_p": fit.per_track(tracks, q_over_p),
        "tracks/q_over_p_error": fit.per_track(tracks, q_error),
        "tracks/beyond_field_map": fit.per_track(tracks, fit.model.beyond_field_map(tracks), False),
    }


def _paper(fit: Fit, estimate: Estimate, measured: Measured) -> Columns:
    found = fit.model.published(estimate, measured)
    return dict(zip(("state", "covariance"), found, strict=True)) if found else {}


def _cartesian(found: InSpace, measured: Measured) -> Columns:
    return dict(
        zip(("cartesian_state", "cartesian_covariance"), found.cartesian(measured), strict=True)
    )


def _hit_columns(fit: Fit) -> Columns:
    flags, unfitted, fits = fit.flags.copy(), fit.unfitted_hits(), fit.hit_fits
    columns = {name: values for name, values in fits._asdict().items() if name.startswith("chi2")}
    unusable = np.flatnonzero(flags > HitFlag.OUTLIER.value)
    endings = ("", "_v")[: 1 + bool(len(fit.hits.position_v))]
    for ending, residual, pull in zip(endings, fits.residuals, fits.pulls, strict=False):
        residual[unusable] = pull[unusable] = np.nan
        columns |= {f"residual{ending}": residual, f"pull{ending}": pull}
    for values in columns.values():
        values[unfitted] = np.nan
    if fit.model.detector.has_wires:
        columns["fitted_side"] = _sides(fit, flags)
    for used, unused in IF_NOT_FITTED.items():
        flags[unfitted[flags[unfitted] == used]] = unused
    columns |= {"flag": flags, "used": flags <= HitFlag.SIDE_CORRECTED.value}
    return {f"hits/{name}": fit.per_hit(values) for name, values in columns.items()}


def _sides(fit: Fit, flags: Array) -> Array:
    """Also flags a wire's hit as corrected only if the input gave it the other side."""
    given = fit.given_sides if len(fit.given_sides) else np.zeros_like(flags)
    sides, wires = np.where(flags == HitFlag.SIDE_CORRECTED, -given, given), fit.model.wire_hits
    if len(wires):
        sides[wires] = fit.hits.side[wires]
        used = wires[flags[wires] <= HitFlag.SIDE_CORRECTED]
        flags[used] = np.where(given[used] == -sides[used], HitFlag.SIDE_CORRECTED, HitFlag.USED)
    return sides


def state_columns(fit: Fit, directions: tuple[str, ...], cartesian: bool = False) -> Columns:
    """In the paper's parameters where they apply, unless Cartesian ones are asked for."""
    hits = fit.hits_of(fit.fitted)
    tracks = np.repeat(fit.fitted, np.diff(fit.hits.offsets)[fit.fitted])
    nodes, measured = fit.model.node_of_hit[hits], fit.tracks.measured.take(tracks)
    columns = {}
    for direction in directions:
        estimate = fit.at_nodes(nodes, direction)
        parts = {} if cartesian else _paper(fit, estimate, measured)
        for name, values in (parts or _cartesian(fit.model.in_space(estimate), measured)).items():
            column = np.full((len(fit.flags), *values.shape[1:]), np.nan)
            column[hits] = values
            columns[f"hits/{name}_{direction}"] = fit.per_hit(column)
    return columns


def _extrapolated_columns(fit: Fit, options: FitOptions) -> Columns:
    tracks, detector = fit.fitted, fit.model.detector
    measured = fit.tracks.measured.take(tracks)

    def arrived(target: Target, origin: str = options.extrapolate_from) -> InSpace:
        *_, found = fit.fly(_starting_nodes(fit, tracks, target, origin), target)
        return found

    parts: dict[str, list[Columns]] = {"extrapolated": [], "at_radius": [], "at_plane": []}
    for z in options.extrapolate_to:
        found = arrived(TargetPlane((0.0, 0.0, z), (0.0, 0.0, 1.0)))
        part = {"z": np.full(len(tracks), float(z))} | _cartesian(found, measured)
        if paper.describes(detector):
            part["state"], part["covariance"] = paper.from_space(detector, found, measured)
        parts["extrapolated"].append(part)
    for radius in options.extrapolate_to_radius:
        parts["at_radius"].append(_cartesian(arrived(TargetCylinder(radius)), measured))
    for plane in options.extrapolate_to_plane:
        parts["at_plane"].append(_cartesian(arrived(TargetPlane(plane[:3], plane[3:])), measured))
    columns = {
        f"{kind}_{name}": np.stack([part[name] for part in each], axis=1)
        for kind, each in parts.items()
        for name in (each[0] if each else ())
    }
    if options.perigee:
        found = arrived(TargetCylinder(0.0), "first")
        columns["perigee"], columns["perigee_covariance"] = found.perigee(measured)
    columns = {f"tracks/{name}": fit.per_track(tracks, values) for name, values in columns.items()}
    if options.extrapolate_to:
        columns["tracks/extrapolated_z"][:] = options.extrapolate_to
    return columns


def _starting_nodes(fit: Fit, tracks: Array, target: Target, origin: str) -> Array:
    first, last = fit.model.node_offsets[tracks], fit.model.node_offsets[tracks + 1] - 1
    if origin != "nearest":
        return first if origin == "first" else last
    nodes, counts = fit.nodes_of(tracks), last + 1 - first
    order = np.lexsort((target.distance(fit.model.points(nodes)), np.repeat(tracks, counts)))
    return nodes[order[offsets_of(counts)[:-1]]]
