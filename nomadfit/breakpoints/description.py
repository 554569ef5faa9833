"""The place, momenta and angle of each break that a search has found, with their errors."""

from collections import defaultdict
from typing import Any

import numpy as np

from nomadfit.batch import Array, Columns, offsets_of
from nomadfit.codes import BreakKind
from nomadfit.kalman.break_search import BreakSearch
from nomadfit.kalman.fit import Fit
from nomadfit.kalman.jump_likelihood import JUMPS, Q_JUMP, JumpScan
from nomadfit.models.track_model import BreakSites

_SIZES = ("angle", "photon_energy")
# Two photons are fitted as one unless the electron's curvature between them is known this well.
RESOLVING_ERROR = 1 / 3


def described(fit: Fit, search: BreakSearch, tracks: Array) -> tuple[Columns, Array]:
    """The breaks of these tracks in flight order, and for every track the relative error that
    the uncertain place of its first break adds to its initial momentum."""
    owner, step, kind, slot = search.found(tracks)
    before, after, measured = fit.at_nodes(step), fit.at_nodes(step + 1), fit.momentum_scale(owner)

    found: Columns = defaultdict(lambda: np.full(len(step), np.nan))
    for omitted in search.without_each(tracks):
        for each in BreakKind:
            rows = np.flatnonzero((slot == omitted.slot) & (kind == each))
            if len(rows):
                placed = _over_steps(fit, omitted.jumps, owner[rows], step[rows], each)
                for name, values in placed.items():
                    found[name][rows] = values

    # A stretch of one momentum runs on through scatters. The place of each break on it blurs it.
    is_first, ends_stretch = np.diff(owner, prepend=-1) != 0, kind != BreakKind.SCATTER
    stretch_after = np.cumsum(is_first) + np.cumsum(ends_stretch)
    stretch_before = stretch_after - ends_stretch
    blurs = np.nan_to_num([found["blur_before"], found["blur_after"] * ends_stretch]) ** 2
    blur = np.sqrt(np.bincount(np.r_[stretch_before, stretch_after], blurs.ravel()))
    blur_before, blur_after = blur[stretch_before], blur[stretch_after]
    first_blur = np.zeros(len(fit.status))
    first_blur[owner[is_first]] = blur_before[is_first]

    hits = np.searchsorted(fit.model.node_of_hit, step, side="right") - 1
    columns = {"track": owner, "kind": kind, "hit": fit.hit_numbers(owner, hits)}
    for name in _SIZES:
        columns[name], columns[f"{name}_error"] = found[name], found[f"{name}_error"]
    for name in ("photon_energy", "photon_energy_error"):  # others lose it to delta rays and decays
        columns[name] = np.where(fit.species.is_electron[owner], columns[name] * measured, np.nan)
    for name, side, blurred in (("p_before", before, blur_before), ("p_after", after, blur_after)):
        momentum, error = side.rigidity() * measured
        columns[name], columns[f"{name}_error"] = momentum, np.hypot(error, momentum * blurred)
    if (radiates := fit.species.is_electron[owner]).any():
        # What the electron radiates close by, on average, cannot be told from the break.
        lost = -np.expm1(-0.5 * _unresolved_thickness(fit, owner, step))  # on each side
        lost[~radiates] = 0.0
        for name, scale in (("p_before", 1), ("p_after", 1), ("photon_energy", 2)):
            momentum = columns["p_after" if name == "p_after" else "p_before"]
            columns[f"{name}_error"] = np.hypot(columns[f"{name}_error"], scale * lost * momentum)
    columns["delta_chi2"] = found["delta_chi2"]
    place, has_x = (found["s"], found["s_error"]), fit.tracks.measured.x[owner]
    sites = BreakSites(step, before, *place, found["blur_before"], has_x)
    return columns | fit.model.break_columns(sites), first_blur


def _unresolved_thickness(fit: Fit, tracks: Array, steps: Array) -> Array:
    """The radiation lengths around each break within which a second one goes unnoticed."""
    model, counts, nodes = fit.model, np.diff(fit.model.node_offsets)[tracks], fit.nodes_of(tracks)
    starts = offsets_of(counts)[:-1]
    weight = np.where(fit.is_used(nodes), model.bending_weight(nodes), 0.0)
    extent = abs(model.extent(nodes))
    extent[starts + counts - 1] = 0.0
    information, thickness, depth = (
        np.add.reduceat(each, starts) if len(nodes) else np.zeros(0)
        for each in (weight, fit.jumps.on(nodes).thickness, extent)
    )
    # Gluckstern: over a length L, the curvature's variance is 720 / (information a cm L^5).
    allowed = (RESOLVING_ERROR * model.curvature(steps)) ** 2
    length = (720 * depth / (information * allowed)) ** 0.2
    return thickness * np.minimum(length / depth, 1)


def _over_steps(fit: Fit, scan: JumpScan, tracks: Array, steps: Array, kind: BreakKind) -> Columns:
    """Put the break on each step of its track in turn, and weight the step by its likelihood."""
    counts = np.diff(fit.model.node_offsets)[tracks]
    starts = offsets_of(counts)[:-1]
    own = starts + steps - fit.model.node_offsets[tracks]
    jumps = scan.on(fit.nodes_of(tracks))
    drop = np.nan_to_num(jumps.chi2_drop(kind))
    weight = np.exp(0.5 * np.minimum(drop - np.repeat(drop[own], counts), 0)) * jumps.path
    weight /= np.repeat(np.add.reduceat(weight, starts), counts)

    def mean(values: Array) -> Array:
        return np.add.reduceat(np.where(weight > 1e-4, weight * values, 0.0), starts)

    def spread(values: Array, about: Array) -> Array:
        return mean((values - np.repeat(about, counts)) ** 2)

    s = jumps.s[own] + mean(jumps.s - np.repeat(jumps.s[own], counts))
    s_error = np.sqrt(spread(jumps.s, s) + mean(jumps.s_variance))
    found = {"s": s, "s_error": s_error, "delta_chi2": drop[own]}
    sizes = _sizes(jumps, kind)
    for side in ("before", "after"):
        q = sizes[f"q_{side}"]
        found[f"blur_{side}"] = np.sqrt(spread(q, q[own])) / abs(q[own])
    for name in sizes.keys() & _SIZES:
        found[name] = sizes[name][own]
        variance = sizes[f"{name}_variance"][own] + spread(sizes[name], found[name])
        found[f"{name}_error"] = np.sqrt(variance)
    return found


def _sizes(jumps: Any, kind: BreakKind) -> Columns:
    pulls, factors = jumps.free_fit(kind)
    jump, covariance = np.zeros((3, len(jumps.s))), np.array(factors.inverse())
    jump[list(JUMPS[kind])] = factors.solve(pulls)
    before = jumps.q_before(jump)
    after = before + jump[Q_JUMP]
    sizes = {"q_before": before, "q_after": after}
    if kind == BreakKind.PHOTON:
        # The photon takes p before less p after, and the two estimates are correlated.
        secant, by_both = np.hypot(1, jumps.tan_lambda), 1 / after**2 - 1 / before**2
        by_jump = by_both * jumps.q_by_q + 1 / after**2
        variance = by_both**2 * jumps.q_variance + by_jump**2 * covariance[0, 0]
        return sizes | {
            "photon_energy": secant * (1 / abs(before) - 1 / abs(after)),
            "photon_energy_variance": secant**2 * variance,
            "angle": np.zeros_like(before),
            "angle_variance": np.zeros_like(before),
        }
    dips = np.arctan([jumps.tan_lambda, jumps.tan_lambda + jump[0]])
    cosines = np.cos(dips).prod(axis=0)
    haversine = np.sin(0.5 * (dips[1] - dips[0])) ** 2 + cosines * np.sin(0.5 * jump[1]) ** 2
    angle = 2 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    gradient = np.array([cosines**2 * jump[0], cosines * jump[1]]) / angle
    terms = gradient[:, None] * covariance[:2, :2] * gradient[None, :]
    return sizes | {"angle": angle, "angle_variance": terms[0, 0] + 2 * terms[0, 1] + terms[1, 1]}
