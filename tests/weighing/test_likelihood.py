from functools import cache

import numpy as np
import pytest

from nomadfit.options import FitOptions
from nomadfit.tagging.analysis import analysed
from nomadfit.weighing.likelihood import HitLikelihood
from nomadfit.weighing.rates import DECAYS, FACTORS, INTERACTION, UNCUT
from tests.helpers import shipped, simulated

NOMAD = shipped("nomad")


@cache
def histories(**options):
    options = {"particle": "pion", "tails": True, "momentum_range": (0.7, 3)} | options
    batch = simulated(NOMAD, 3000, min_hits=30, max_hits=60, **options)
    return analysed(batch.without_truth(), NOMAD, FitOptions(), break_fits=False).histories


def test_the_slopes_against_finite_differences():
    tracks = histories()
    hits, at = HitLikelihood(tracks.weighed, 0.05), np.linspace(0.4, -0.4, FACTORS)

    def total(log_factors):
        return np.nansum(hits(log_factors, tracks.log_prior).log_likelihood)

    expected = [(total(at + h) - total(at - h)) / 2e-4 for h in 1e-4 * np.eye(FACTORS)]
    np.testing.assert_allclose(hits(at, tracks.log_prior).slope.sum(axis=0), expected, atol=0.01)


def test_one_broken_fit_does_not_stop_the_search():
    tracks = histories()
    weighed = tracks.weighed[0]
    wild = weighed.tracks._replace(log_fitted=np.r_[1e32, weighed.tracks.log_fitted[1:]])
    spoiled = tracks._replace(weighed={0: weighed._replace(tracks=wild)})
    found, expected = (each.rates(0.05).log_factors for each in (spoiled, tracks))
    assert abs(expected).max() > 1
    np.testing.assert_allclose(found, expected, atol=0.1)


def test_the_hits_show_the_lifetime_and_an_enriched_sample():
    natural, enriched = (
        tracks.rates(tracks.largest_kink, may_decay=True)
        for tracks in (histories(), histories(decay_fraction=0.25))
    )
    assert np.exp(natural.log_factors[DECAYS]) == pytest.approx(1, abs=0.25)
    assert (natural.is_enriched, enriched.is_enriched) == (False, True)


def test_the_hits_show_interactions_and_a_finders_cut():
    plain, cut = (
        tracks.rates(tracks.largest_kink, may_decay=True)
        for tracks in (histories(), histories(interactions=True, max_kink=0.05))
    )
    assert np.exp(plain.log_factors[INTERACTION]) < 0.15
    assert 0.035 < cut.largest_kink < 0.06
    assert np.exp(cut.log_factors[UNCUT]) < 0.15 < 0.3 < np.exp(plain.log_factors[UNCUT])


@pytest.mark.parametrize("limit", [None, 0.05, 0.15])
def test_the_finders_limit_is_found(limit):
    tracks = histories(interactions=True, max_kink=limit)
    found = tracks.finders_limit(tracks.rates(tracks.largest_kink, may_decay=True))
    assert found == (limit and pytest.approx(1.05 * limit, rel=0.15))  # mismeasured kinks add
