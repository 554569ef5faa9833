"""Weigh "a decay somewhere on this track" against everything else, as the fitted species.

A track may hold a hard scatter as well as a decay, or two scatters. So its clear breaks are first
built into the fit, and each makes a case of its own.
"""

from typing import Any

import numpy as np

from nomadfit.batch import Array, Columns
from nomadfit.codes import Status
from nomadfit.kalman.break_search import ROUGH, BreakSearch, Omission
from nomadfit.kalman.fit import Fit
from nomadfit.kalman.jump_likelihood import JumpScan
from nomadfit.kalman.species import Species
from nomadfit.physics.particles import ELECTRON
from nomadfit.simd.memory import aligned_empty, fields, lane_groups
from nomadfit.weighing.cases import Cases, Tracks, Weighed
from nomadfit.weighing.evidence import RATES, SHARES, Evidence, Weighing, weigh
from nomadfit.weighing.log_sum import NOTHING
from nomadfit.weighing.masses import BreakCase, tells_masses
from nomadfit.weighing.modes import mode_tables
from nomadfit.weighing.rates import USUAL
from nomadfit.weighing.steps import Sampling

# The fall of chi-square, by BreakKind. Unfitted accidents count as if they excluded each other.
CLEAR_BREAK = np.array([np.inf, 16.0, 20.0])
CLEAR_PHOTON = 12.0  # as rare by chance, with one jump in place of two
CLEAR_ANGLE = 50.0  # such a kink's angle is known to about a seventh of itself
MOST_LIFETIMES = 20.0  # keeps the prior odds finite


def clear_breaks(species: Species) -> Array:
    """The thresholds of their search."""
    thresholds = CLEAR_BREAK + np.zeros((len(species.number), 1))
    thresholds[species.is_electron, 0] = CLEAR_PHOTON
    return thresholds


@np.errstate(all="ignore")  # a hopeless track overflows on the way to having no score
def weighed(fit: Fit, in_detail: bool = True) -> Weighed:
    """The fit must have wanted `jumps`. Its tracks are left with their breaks.

    Only `in_detail` is the decay placed, and weighed as the other parent's too.
    """
    search = fit.break_search(clear_breaks(fit.species), ROUGH, is_kinematic=True)
    search.find_all()
    return weighed_after(search, fit, other_parent=in_detail, places=in_detail)


@np.errstate(all="ignore")
def weighed_after(search: BreakSearch, fit: Fit, *, other_parent: bool, places: bool) -> Weighed:
    species, count, fitted = fit.species, len(fit.status), fit.fitted
    with_all = np.where(fit.status <= Status.ONE_VIEW, fit.tracks.log_likelihood, np.nan)
    owners, rows, log_fitted = (
        [fitted],
        [_case(fit, fit.jumps, fitted, other_parent)],
        with_all.copy(),
    )
    # The wide priors of the fitted breaks cancel, as each in turn gives way to its true causes.
    for omitted in search.without_each(search.broken):
        holders, case = omitted.tracks, _break_case(fit, search, omitted, other_parent)
        owners.append(holders)
        rows.append(case.evidence)
        log_fitted[holders] += case.log_likelihood - with_all[holders]

    table = np.concatenate(rows)
    found = fields(Evidence, table)
    shares, rates = np.nan_to_num(table[:, SHARES]), table[:, RATES]
    scale = np.maximum(found.rivals, 0)
    net = np.exp(found.rivals - scale)[:, None] * shares - np.exp(-scale)[:, None] * rates
    deficit = np.where(net < 0, -net * np.exp(scale)[:, None], 0.0)
    decay, other = (np.where(x > NOTHING / 2, x, -np.inf) for x in (found.decay, found.other_decay))
    cases = Cases(np.concatenate(owners), decay, other, scale, np.maximum(net, 0))
    likeliest = _best(table, cases.track, cases.decay - cases.against(USUAL), count)
    kink, whole = _best(table, cases.track, found.drop, count), fit.per_track(fitted, rows[0])
    inverse_momentum = fields(Evidence, whole).inverse_momentum_along
    rate = species.each(lambda particle: particle.mass / particle.decay_length)
    lifetimes = np.where(rate > 0, rate * likeliest.path * likeliest.inverse_momentum, 0.0)
    tracks = Tracks(
        species.each(lambda particle: particle.pdg),
        log_fitted,
        np.expm1(np.minimum(lifetimes, MOST_LIFETIMES)) + 0 * with_all,
        species.each(lambda particle: particle.charge) / inverse_momentum,
        fit.per_track(fitted, rates[: len(fitted)].copy()),
        fit.per_track(fitted, deficit[: len(fitted)]),
        -np.expm1(np.minimum(fields(Evidence, whole).decay, 0)),
        np.where(kink.drop > CLEAR_ANGLE, np.nan_to_num(kink.angle), 0.0),
    )
    return Weighed(tracks, cases, _decay_columns(fit, likeliest) if places else {})


def _best(table: Array, owners: Array, merits: Array, count: int) -> Any:
    """The Evidence of each track's case of most merit, and NaN if none has any."""
    order = np.flatnonzero(merits > -np.inf)
    order = order[np.lexsort((-merits[order], owners[order]))]
    tracks, first = np.unique(owners[order], return_index=True)
    best = np.full((count, table.shape[1]), np.nan, order="F")
    best[tracks] = table[order[first]]
    return fields(Evidence, best)


def _decay_columns(fit: Fit, found: Any) -> Columns:
    s_error = np.sqrt(np.maximum(found.s_squared - found.s**2, 0))
    tracks = np.flatnonzero(np.isfinite(found.s))
    point = fit.model.decay_columns(tracks, found.s[tracks], s_error[tracks], found.step[tracks])
    point["decay_x"][~fit.tracks.measured.x[tracks]] = np.nan
    momentum = fit.momentum_scale(np.arange(len(found.s))) / found.inverse_momentum
    return {
        **{f"tracks/{name}": fit.per_track(tracks, values) for name, values in point.items()},
        "tracks/parent_momentum": momentum,
        "tracks/muon_momentum": momentum * found.momentum_share,
    }


def _break_case(fit: Fit, search: BreakSearch, omitted: Omission, other_parent: bool) -> BreakCase:
    def case_of(scan: Omission) -> BreakCase:
        return BreakCase(_case(fit, scan.jumps, scan.tracks, other_parent), scan.log_likelihood)

    case = case_of(omitted)
    tells = np.flatnonzero(tells_masses(fit.jumps, omitted.tracks, fit.hypothesis))
    if len(tracks := omitted.tracks[tells]):
        other = case_of(search.with_other_mass(tracks, omitted.slot))
        case.correct(tells, other, search.is_decay(tracks, omitted.slot))
    return case


def _case(fit: Fit, jumps: JumpScan, tracks: Array, other_parent: bool) -> Array:
    """A row of Evidence for each of these tracks."""
    rows = aligned_empty(len(fit.status), RATES.stop)
    sampling, steps = Sampling.usual(), np.diff(jumps.first_step)
    for number, particle in enumerate(fit.species.particles):
        if len(own := tracks[fit.species.number[tracks] == number]):
            mass = particle.mass / particle.charge  # the fit's momentum is the rigidity
            nature = mass, float(particle.is_hadron), float(particle == ELECTRON)
            modes = mode_tables(particle, other_parent)
            weigh(Weighing(lane_groups(own, steps[own]), jumps, sampling, rows, *nature, *modes))
    return rows[tracks]
