"""Rates set on our own simulation must hold on the bundled Geant4 tracks, and on fresh ones."""

import numpy as np
import pytest

import nomadfit
from nomadfit.batch import Batch
from nomadfit.errors import NomadfitError
from nomadfit.options import METHODS, VERSUS, BreakOptions, FitOptions, SelectOptions
from nomadfit.reconstruction import stages
from nomadfit.resources import sample_file
from nomadfit.tagging.calibration import Calibration, calibrate_labelled, calibrate_like
from nomadfit.tagging.features import features_of
from nomadfit.tagging.likelihood import LikelihoodRatio
from nomadfit.tagging.tagger import cut_at, make_tagger
from tests.helpers import assert_same_columns, features_from_hits, shipped, simulated

NOMAD, PION = shipped("nomad"), FitOptions()


@pytest.fixture(scope="module")
def stable():
    return simulated(NOMAD, 5000, particle="pion", tails=True, decay_fraction=0, min_hits=21)


@pytest.fixture(scope="module")
def calibration(stable):
    return calibrate_like(
        stable.without_truth().take(np.arange(3000)), NOMAD, PION, SelectOptions()
    )


@pytest.fixture(scope="module")
def features(stable, calibration):
    return features_from_hits(stable, NOMAD, PION, calibration.rates)


@pytest.mark.parametrize(
    ("method", "versus"),
    [(method, "curvature") for method in METHODS] + [("likelihood", name) for name in VERSUS[1:]],
)
def test_every_method_reaches_the_rate_asked_for(calibration, features, method, versus):
    for rate, tolerance in ((0.1, 0.018), (0.02, 0.008)):
        tagger = make_tagger(calibration, SelectOptions(method=method, versus=versus, cut_fpr=rate))
        assert np.mean(tagger.score(features) > tagger.cut) == pytest.approx(rate, abs=tolerance)


def test_the_rate_holds_across_lengths_and_momenta(calibration, features):
    tagger = make_tagger(calibration, SelectOptions())
    tagged = tagger.score(features) > tagger.cut
    for variable in (features.ndf, features.momentum):
        for quarter in np.array_split(tagged[np.argsort(variable)], 4):
            assert quarter.mean() == pytest.approx(0.1, abs=0.028)


def test_on_geant4_tracks_in_steps_or_in_one_pass(calibration):
    batch = Batch(nomadfit.read(sample_file()))
    tagger, breaks = make_tagger(calibration, SelectOptions()), BreakOptions(recursive=True)
    stepwise = batch.with_columns(stages.fit(batch, NOMAD, PION))
    stepwise = stepwise.with_columns(stages.breakpoints(stepwise, NOMAD, PION, breaks))
    stepwise = stepwise.with_columns(stages.select(stepwise, NOMAD, PION, tagger))
    at_once = batch.with_columns(stages.run(batch.without_truth(), NOMAD, PION, breaks, tagger))
    assert_same_columns(stepwise, at_once)
    some = batch.take(np.arange(3, 500, 7))
    alone = some.with_columns(stages.run(some, NOMAD, PION, breaks, tagger))
    assert_same_columns(alone, at_once.take(np.arange(3, 500, 7)))

    tagged, decayed = at_once["tracks/tagged"], batch["truth/tracks/decayed"]
    # These 385 stable tracks scatter more than most: 13.5 to 15%, by the calibration's seed.
    assert 0.08 < tagged[~decayed].mean() < 0.165
    assert tagged[decayed].mean() == pytest.approx(0.9, abs=0.08)
    paper = make_tagger(calibration, SelectOptions(method="likelihood"))
    assert np.mean(paper.score(features_of(at_once))[decayed] > paper.cut) == pytest.approx(
        0.8, abs=0.1
    )


def test_a_saved_calibration_gives_the_same_tagger(calibration, features):
    again = Calibration.from_arrays(calibration.to_arrays())
    one, other = (make_tagger(each, SelectOptions()) for each in (calibration, again))
    assert (again.particle, again.detector_name, other.cut) == ("pion", "nomad", one.cut)
    np.testing.assert_array_equal(one.score(features), other.score(features))


def test_a_rate_too_small_for_the_calibration_is_refused(stable):
    small = calibrate_labelled([stable.take(np.arange(300))], NOMAD, PION, SelectOptions())
    with pytest.raises(NomadfitError, match=r"needs 1000 stable tracks .* has 300"):
        make_tagger(small, SelectOptions(cut_fpr=0.01))
    with pytest.raises(NomadfitError, match="0 decays"):
        make_tagger(small, SelectOptions(method="likelihood"))


def test_particles_that_do_not_decay_have_only_the_cuts(stable):
    with pytest.raises(NomadfitError, match="--method f3"):
        calibrate_like(stable, NOMAD, FitOptions(particle="muon"), SelectOptions())


def test_tracks_without_a_score_count_as_untagged():
    scores = np.r_[np.arange(500.0), np.full(500, np.nan)]
    assert np.sum(scores > cut_at(scores, 0.1)) == 100


def test_the_likelihood_ratio_of_two_known_gaussians():
    rng = np.random.default_rng(0)
    ratio = LikelihoodRatio.estimate(
        rng.normal(0, 1, (2, 40000)), rng.normal([[1], [-0.5]], 1, (2, 40000))
    )
    f, d = rng.uniform(-0.5, 1.5, 200), rng.uniform(-1.2, 0.7, 200)
    slope, intercept = np.polyfit(f - 0.5 * d - 0.625, ratio(f, d), 1)
    assert slope == pytest.approx(0.95, abs=0.07)  # smoothing flattens it a little
    assert intercept == pytest.approx(0, abs=0.05)
