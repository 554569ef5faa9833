from functools import cache
from operator import attrgetter

import numpy as np
import pytest
from scipy.special import logsumexp

from nomadfit.codes import Status
from nomadfit.kalman.break_search import ROUGH
from nomadfit.kalman.fit import fit_tracks
from nomadfit.kalman.results import Wanted
from nomadfit.options import FitOptions, SelectOptions
from nomadfit.tagging.analysis import analysed as analysis_of
from nomadfit.tagging.calibration import calibrate_labelled
from nomadfit.tagging.features import features_of
from nomadfit.tagging.tagger import make_tagger
from nomadfit.weighing.bayes import weighed
from nomadfit.weighing.rates import WITHOUT_INTERACTIONS
from tests.helpers import assert_unit_normal, fitted, shipped, simulated, telescope

NOMAD = shipped("nomad")
KINEMATICS = {"tails": True, "momentum_range": (0.7, 4), "min_hits": 30}


def analysed(batch, detector, options):
    return analysis_of(batch, detector, options).at(WITHOUT_INTERACTIONS)[0]


@cache
def analysis(particle, decays, fitted_as):
    options = {"particle": particle} | KINEMATICS
    batch = simulated(NOMAD, 1500, decay_fraction=decays, seed=3 + decays, **options)
    return batch, analysis_of(batch.without_truth(), NOMAD, FitOptions(particle=fitted_as))


def tracks(particle, decays, fitted_as=None):
    batch, found = analysis(particle, decays, fitted_as or particle)
    return batch.with_columns(found.at(WITHOUT_INTERACTIONS)[0])


def true_decay(batch, name):
    return batch[f"truth/breaks/{name}"][batch["truth/breaks/kind"] == 3]


def test_the_bayes_factor_is_the_ratio_of_the_two_densities():
    """Tracks with a factor B are B times commoner among decays. Only a right norm gives that."""
    decays, stable = (analysis("pion", decays, "pion")[1] for decays in (1, 0))
    rates = stable.histories.rates(np.inf)
    decays, stable = (each.at(rates)[1].log_bayes_factor for each in (decays, stable))
    expected = logsumexp(stable[abs(stable) < 2])
    assert np.log(np.sum(abs(decays) < 2)) == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize(
    ("particle", "at_10", "gain_at_2"),
    [("pion", (0.88, 0.96), (0.05, 0.3)), ("kaon", (0.98, 1), (0, 0.1))],
)
def test_it_beats_the_papers_best_test(particle, at_10, gain_at_2):
    """That test is the likelihood ratio of F_III and D, learned here on other tracks."""
    options = FitOptions(particle=particle)
    labelled = simulated(NOMAD, 4000, particle=particle, decay_fraction=0.25, seed=9, **KINEMATICS)
    paper = SelectOptions(method="likelihood")
    tagger = make_tagger(calibrate_labelled([labelled], NOMAD, options, paper), paper)
    classes = [features_of(tracks(particle, decays)) for decays in (1, 0)]

    def efficiency(score, rate):
        decays, stable = map(score, classes)
        return np.mean(decays > np.nanquantile(stable, 1 - rate))

    ours = attrgetter("log_bayes_factor")
    assert at_10[0] < efficiency(ours, 0.1) <= at_10[1]
    assert gain_at_2[0] < efficiency(ours, 0.02) - efficiency(tagger.score, 0.02) < gain_at_2[1]


@pytest.mark.parametrize("particle", ["pion", "kaon"])
def test_the_decay_point_and_the_momenta(particle):
    batch = tracks(particle, 1)
    batch = batch.take(batch["tracks/log_bayes_factor"] > 1)
    pulls = (batch["tracks/decay_z"] - true_decay(batch, "z")) / batch["tracks/decay_z_error"]
    assert_unit_normal(pulls, centre=0.25, width=0.25)
    for ours, true in (("parent_momentum", "p_before"), ("muon_momentum", "p_after")):
        low, middle, high = np.percentile(
            batch[f"tracks/{ours}"] / true_decay(batch, true), [16, 50, 84]
        )
        assert middle == pytest.approx(1, abs=0.02)
        assert 0.02 < (high - low) / 2 < 0.08


@pytest.mark.parametrize("fitted_as", ["pion", "kaon"])
def test_the_odds_tell_pions_from_kaons(fitted_as):
    pions, kaons = (
        tracks(name, 1, fitted_as)["tracks/log_odds_pion_kaon"] for name in ("pion", "kaon")
    )
    assert np.mean(pions > 0) > 0.95
    assert np.mean(kaons < 0) > 0.93


@pytest.mark.parametrize(
    ("exactly", "usual", "rare"),
    [
        ({"weighing.steps.EVEN_SAMPLES": 1e3}, (0.01, 0.05), 0.15),
        ({"weighing.bayes.ROUGH": ROUGH._replace(slack=1.0)}, (0, 1e-3), 0.01),
        ({"weighing.bayes.ROUGH": ROUGH._replace(least_scatter=0.0)}, (0, 1e-3), 0.01),
    ],
    ids=["every step", "converged fits", "weak scatters fitted"],
)
def test_each_shortcut_against_the_full_calculation(exactly, usual, rare, monkeypatch):
    """The median and the 90% quantile of its error in the logarithm of the factor."""
    batch = simulated(NOMAD, 400, particle="pion", decay_fraction=0.3, **KINEMATICS)
    ours = analysed(batch, NOMAD, FitOptions())["tracks/log_bayes_factor"]
    for name, value in exactly.items():
        monkeypatch.setattr(f"nomadfit.{name}", value)
    error = ours - analysed(batch, NOMAD, FitOptions())["tracks/log_bayes_factor"]
    assert usual[0] <= np.median(abs(error)) < usual[1]
    assert np.quantile(abs(error), 0.9) < rare
    assert error.any()
    assert np.mean(np.clip(error, -1, 1)) == pytest.approx(0, abs=0.02)


def test_a_slow_kaons_decay_also_shows_in_the_lighter_mass_behind_it(monkeypatch):
    slow = KINEMATICS | {"particle": "kaon", "momentum_range": (0.45, 0.8)}
    batches = [
        simulated(NOMAD, n, decay_fraction=share, **slow) for n, share in ((1500, 0), (500, 1))
    ]

    def efficiency():
        fits = (
            fit_tracks(b, NOMAD, FitOptions(particle="kaon"), Wanted(jumps=True)) for b in batches
        )
        stable, decays = (weighed(fit).log_bayes_factor(WITHOUT_INTERACTIONS) for fit in fits)
        assert np.mean(stable > 3) < np.exp(-3)  # as for any ratio of likelihoods
        return np.mean(decays > np.nanquantile(stable, 0.99))

    ours = efficiency()
    monkeypatch.setattr("nomadfit.weighing.masses.ALIKE_SCATTERING", np.inf)
    assert 0.88 < ours < 0.98
    assert 0.02 < ours - efficiency() < 0.12


def test_a_pion_that_decays_in_a_fringe_field_is_not_far_faster_than_its_muon():
    """Its own hits hardly measure it, but the muon keeps 57% of the momentum or more."""
    magnet = {"z_cm": [0, 60, 61, 200], "bx_tesla": [0.02, 0.02, 2, 2]}
    detector = telescope(field=magnet, silicon=0.03, resolution_cm=0.001)
    options = {"particle": "pion", "tails": True, "momentum_range": (1, 4)}
    batch = simulated(detector, 1500, decay_fraction=1, **options)
    found = weighed(fit_tracks(batch, detector, FitOptions(), Wanted(jumps=True))).decay
    ratio = found["tracks/parent_momentum"] / true_decay(batch, "p_before")
    assert np.nanmedian(ratio) == pytest.approx(1, abs=0.05)
    assert np.mean(ratio > 2) < 0.008  # 3% without a bound on the first guess


def test_without_a_field_the_kink_alone_counts():
    detector = telescope(field=0, silicon=0.03, resolution_cm=0.002)
    options = FitOptions(momentum=2.0)
    decays, stable = (
        analysed(
            simulated(detector, 300, particle="pion", decay_fraction=share, momentum_range=(2, 2)),
            detector,
            options,
        )
        for share in (1, 0)
    )
    assert np.mean(decays["tracks/log_bayes_factor"] > 1) > 0.9
    assert np.mean(stable["tracks/log_bayes_factor"] > 1) < 0.02
    assert np.isnan(decays["tracks/muon_momentum"]).all()


def test_a_kink_that_wrecks_the_unbroken_fit_is_still_weighed():
    options = {"particle": "kaon", "tails": True, "momentum_range": (0.3, 1.5)}
    batch, kaon = simulated(NOMAD, 1500, decay_fraction=1, **options), FitOptions(particle="kaon")
    at_once = analysed(batch, NOMAD, kaon)
    wrecked = at_once["tracks/status"] == Status.DIVERGED
    assert wrecked.sum() > 10
    low, middle = np.quantile(at_once["tracks/log_bayes_factor"][wrecked], [0.3, 0.5])
    assert 0 < low < middle < 20

    stored = fitted(batch.take(wrecked), NOMAD, particle="kaon")
    resumed = fit_tracks(stored, NOMAD, kaon, Wanted(jumps=True), stored["hits/flag"])
    factors = weighed(resumed).log_bayes_factor(WITHOUT_INTERACTIONS)
    np.testing.assert_array_equal(factors, at_once["tracks/log_bayes_factor"][wrecked])
