"""Species are found without labels, and the chances mean what they say."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

import nomadfit
from nomadfit.columns import CHANCES, PRIORS
from nomadfit.errors import NomadfitError
from nomadfit.identification.identify import take_census
from nomadfit.identification.impostors import impostors
from nomadfit.options import FitOptions
from nomadfit.physics.particles import SPECIES
from nomadfit.reconstruction import stages
from tests.helpers import shipped, simulated, telescope

NOMAD, MIXED = shipped("nomad"), FitOptions(particle="mixed")
SHARES = {"electron": 0.15, "muon": 0.05, "pion": 0.4, "kaon": 0.15, "proton": 0.25}
MASSES = np.array([each.mass for each in SPECIES])


@cache
def sample():
    options = {"tails": True, "momentum_range": (0.5, 1.5), "min_hits": 25, "max_hits": 60}
    batch = simulated(NOMAD, 900, particle="mixed", mixture=SHARES, **options)
    return batch, abs(batch["truth/tracks/pdg"])[:, None] == [abs(each.pdg) for each in SPECIES]


def identified(batch, options=MIXED):
    census = take_census(batch.without_truth(), NOMAD, options)
    columns = stages.fit(batch.without_truth(), NOMAD, options, census.mixture)
    return census, np.column_stack([columns[name] for name in CHANCES]), columns


def test_the_hits_alone_give_the_shares_and_honest_chances():
    batch, true = sample()
    census, chance, columns = identified(batch)
    assert np.all(abs(census.shares - true.mean(axis=0)) < 1.5 * census.errors)
    np.testing.assert_allclose(census.shares[[0, 4]], true.mean(axis=0)[[0, 4]], atol=0.06)
    np.testing.assert_allclose(chance.sum(axis=1), 1)
    for low, high in ((0, 0.05), (0.05, 0.5), (0.5, 0.9), (0.9, 1.1)):
        inside = (chance >= low) & (chance < high)
        assert true[inside].mean() == pytest.approx(chance[inside].mean(), abs=0.07)
    protons = true[:, 4] & (abs(columns["tracks/fitted_pdg"]) == 2212)
    assert 0.5 < protons.sum() / true[:, 4].sum() < 0.75
    ratio = columns["tracks/momentum"] / batch["truth/tracks/momentum"]
    assert np.median(ratio[protons]) == pytest.approx(1, abs=0.01)


def test_a_dedx_column_in_any_unit_and_of_another_curve():
    """ALEPH's parameterisation, with constants typical of a gas."""
    batch, true = sample()
    beta_gamma = 0.97 * batch["truth/tracks/momentum"][:, None] / MASSES
    power = (beta_gamma / np.hypot(1, beta_gamma)) ** 2.3
    mean = (10.6 - power - np.log(1.3e-5 + beta_gamma**-2.1)) / power
    dedx = mean[true] * np.random.default_rng(0).normal(1, 0.06, len(mean))
    dedx[::10] = np.nan
    # With the true curve and shares, but without the hits
    ideal = true.mean(axis=0) * np.nan_to_num(norm.pdf(dedx[:, None], mean, 0.06 * mean), nan=1)
    ideal /= ideal.sum(axis=1, keepdims=True)
    census, chance, _ = identified(batch.with_columns({"tracks/dedx": 3e4 * dedx}))
    assert np.exp(census.mixture.ionisation.resolution) == pytest.approx(0.055, abs=0.015)
    assert 0 < chance[true].mean() - ideal[true].mean() < 0.08  # what the hits add
    assert np.all(abs(census.shares - true.mean(axis=0)) < census.errors)


def test_the_users_chances_and_mixture_stand():
    batch = sample()[0].take(np.arange(60))
    stated = np.where(np.arange(60) < 30, 5.0, np.nan)
    options = FitOptions(particle="mixed", mixture={"pion": 3, "kaon": 1})
    census, chance, columns = identified(batch.with_columns({PRIORS[3]: stated}), options)
    np.testing.assert_allclose(np.exp(census.mixture.coefficients[:, 0]), [0, 0, 0.75, 0.25, 0])
    assert not chance[:, [0, 1, 4]].any()
    assert set(chance[:30, 3]) == {1}
    assert 0.1 < chance[30:, 3].mean() < 0.7
    assert set(columns["tracks/fitted_pdg"][:30] * columns["tracks/charge"][:30]) == {321}
    with pytest.raises(NomadfitError, match="-5 in /tracks/prior_kaon"):
        identified(batch.with_columns({PRIORS[3]: -stated}))


def test_arrays_in_memory_and_tracks_without_a_fit():
    batch = sample()[0].take(np.arange(20))
    counts = np.r_[2, batch["tracks/n_hits"][0] - 2, batch["tracks/n_hits"][1:]]
    found = nomadfit.fit_arrays(counts, batch["hits/plane"], batch["hits/position"], options=MIXED)
    assert np.isnan(found["tracks/chi2"][0])
    np.testing.assert_allclose(sum(found[name] for name in CHANCES), 1)


def test_masses_need_a_momentum():
    detector = telescope(field=0)
    with pytest.raises(NomadfitError, match="give --momentum"):
        take_census(simulated(detector, 5), detector, MIXED)


def test_a_mixture_taken_for_pions_is_noticed_and_decaying_pions_are_not():
    batch, true = sample()
    assert 0.05 < impostors(batch, NOMAD, FitOptions()) < true[:, [0, 4]].sum(axis=1).mean()
    pions = simulated(NOMAD, 600, particle="pion", tails=True, decay_fraction=0.5)
    assert impostors(pions, NOMAD, FitOptions()) == 0
