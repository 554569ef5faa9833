import numpy as np
import pytest

from nomadfit.identification.identify import weighed_as
from nomadfit.kalman.fit import fit_tracks
from nomadfit.kalman.results import Wanted
from nomadfit.kalman.species import LARGEST_SOFT_PHOTON
from nomadfit.options import FitOptions
from nomadfit.physics.particles import KAON, SPECIES
from nomadfit.weighing.bayes import weighed
from nomadfit.weighing.likelihood import HitLikelihood, normalised
from nomadfit.weighing.rates import USUAL
from tests.helpers import shipped, simulated

NOMAD, ALIKE = shipped("nomad"), {each.name: 1 for each in SPECIES}


def test_shared_fits_against_a_fresh_fit_and_search_as_each_species(monkeypatch):
    real = {"tails": True, "momentum_range": (0.3, 6), "max_hits": 80}
    batch = simulated(NOMAD, 400, particle="mixed", mixture=ALIKE, **real).without_truth()
    flags = fit_tracks(batch, NOMAD, FitOptions(), Wanted()).flags
    shared = weighed_as(batch, NOMAD, FitOptions(), SPECIES, 1.0).weighed
    fresh = {}
    for place, particle in enumerate(SPECIES):
        asked = FitOptions(particle=particle.name), Wanted(jumps=True), flags
        fresh[place] = weighed(fit_tracks(batch, NOMAD, *asked, largest_photon=LARGEST_SOFT_PHOTON))

    prior = normalised(np.zeros((len(batch), len(SPECIES))))[1]
    ours, exact = (
        HitLikelihood(each, np.inf)(USUAL.log_factors, np.log(prior)).chance
        for each in (shared, fresh)
    )
    error = abs(ours - exact).max(axis=1)
    assert 0.001 < np.median(error) < 0.01
    assert np.quantile(error, 0.95) < 0.06
    assert ours.mean(axis=0) == pytest.approx(exact.mean(axis=0), abs=0.008)
    assert 0.02 < np.mean(np.isnan(shared[4].tracks.log_fitted)) < 0.2  # too slow for protons


def test_a_slow_kaon_is_not_held_to_the_breaks_that_a_pion_would_need():
    slow = {"tails": True, "momentum_range": (0.3, 0.5), "min_hits": 20, "decay_fraction": 0}
    batch = simulated(NOMAD, 400, particle="kaon", **slow).without_truth()
    flags = fit_tracks(batch, NOMAD, FitOptions(), Wanted()).flags
    fresh = weighed(
        fit_tracks(batch, NOMAD, FitOptions(particle="kaon"), Wanted(jumps=True), flags)
    )
    shared = weighed_as(batch, NOMAD, FitOptions(), [KAON], 1.0).weighed[SPECIES.index(KAON)]
    error = abs(shared.tracks.log_fitted - fresh.tracks.log_fitted)
    assert 0.001 < np.median(error) < 0.03
    assert np.mean(error > 1) < 0.06  # 0.15 if it keeps them
