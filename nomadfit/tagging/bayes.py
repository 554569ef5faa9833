"""The Bayes factor of "a two-body decay somewhere on this track" against everything else.

A track may hold a hard scatter as well as a decay, or two scatters. So its clear breaks are first
built into the fit. Then each in turn is asked to be the decay while the others are scatters, and
last the track is searched for a faint decay beside them all. These cases add up.
"""

import numpy as np

from nomadfit.codes import BreakKind
from nomadfit.kalman.fit import Fit
from nomadfit.kalman.fitter import Fitter, Wanted
from nomadfit.kalman.records import fields
from nomadfit.kalman.search import BreakSearch
from nomadfit.numerics.memory import aligned_empty
from nomadfit.physics.particles import KAON, PION, Particle
from nomadfit.tables import Array, Columns
from nomadfit.tagging.evidence import NOTHING, Evidence, Weighing, weigh

CLEAR_BREAK = np.array([np.inf, np.inf, 20.0])  # the fall of chi-square, by BreakKind
# The prior on a break's relative change of bend. It matters where one side is too short to
# measure its own momentum, which still sets that side's scattering.
BEND_FREEDOM = {PION: 0.3, KAON: 1.0}


def bayes_columns(fit: Fit, particle: Particle) -> Columns:
    """The fit must have wanted `places`. Its tracks are left with their breaks."""
    fitter, tracks = fit.fitter, fit.fitter.fitted
    fitter.wanted = Wanted(places=True)
    fitter.hit_results = np.empty_like(fitter.hit_results)  # the unbroken fit's are in use
    fitter.model = fitter.model._replace(decay_freedom=BEND_FREEDOM[particle])
    search = BreakSearch(fitter, CLEAR_BREAK)
    search.find_all(tracks)

    broken = tracks[search.tried[tracks] > 0]
    nodes = search.nodes[broken]
    fitter.point.jump[nodes[nodes >= 0]] = BreakKind.SCATTER
    fitter.scan(broken)
    cases = {parent: [_case(fitter, tracks, parent)] for parent in (PION, KAON)}
    for slot, holders in search.slots(broken):
        with search.without(slot, holders):
            for parent, listed in cases.items():
                listed.append(_case(fitter, holders, parent))

    pion, kaon = (_summed(cases[parent]) for parent in (PION, KAON))
    own = pion if particle is PION else kaon
    with np.errstate(all="ignore"):
        measured = np.where(fitter.outcome.has_field * fitter.outcome.has_x > 0, 1.0, np.nan)
        momentum = measured / own.inverse_momentum
        return {
            "tracks/log_bayes_factor": own.decay,
            "tracks/decay_z": own.z,
            "tracks/decay_z_error": np.sqrt(np.maximum(own.z_squared - own.z**2, 0)),
            "tracks/parent_momentum": momentum,
            "tracks/muon_momentum": momentum * own.momentum_share,
            "tracks/log_odds_pion_kaon": pion.decay - kaon.decay,
        }


def _case(fitter: Fitter, tracks: Array, parent: Particle) -> Array:
    """A row of Evidence for every track, with `decay` taken against the rivals."""
    rows = aligned_empty(len(fitter.status), len(Evidence._fields))
    rows[:] = NOTHING
    if len(tracks):
        weigh(
            Weighing(fitter.groups(tracks), fitter.layout.spans, fitter.places, rows, parent.mass)
        )
    evidence = fields(Evidence, rows)
    known = evidence.decay > NOTHING
    rows[known, 0] -= evidence.rivals[known]
    rows[~known] = np.nan
    return rows


def _summed(cases: list[Array]) -> Evidence:
    """The cases' total, with the place and the momenta of the likeliest."""
    stacked = np.stack(cases)
    factors = np.nan_to_num(stacked[:, :, 0], nan=-np.inf)
    best = stacked[factors.argmax(axis=0), np.arange(stacked.shape[1])]
    best[:, 0] = np.where(np.isnan(best[:, 0]), np.nan, np.logaddexp.reduce(factors, axis=0))
    return fields(Evidence, best)
