"""The summary counts statuses, and warns when the chi-square suggests a wrong set-up."""

import numpy as np
import pytest

from nomadfit.codes import HitFlag
from nomadfit.reconstruction.summary import Summary
from nomadfit.reporting import Rate
from tests.helpers import batch_of, fitted, shipped, simulated, telescope

NOMAD = shipped("nomad")


def warnings_of(batch, detector=NOMAD, **options):
    return " ".join(Summary.of(fitted(batch, detector, **options)).warnings())


def test_a_right_set_up_gives_no_warning_even_if_half_the_tracks_decay():
    batch = simulated(NOMAD, 300, particle="kaon", tails=True, decay_fraction=0.5)
    assert warnings_of(batch, particle="kaon") == ""


def test_a_wrong_detector():
    batch = simulated(telescope(), 100)
    assert "too large" in warnings_of(batch, telescope(stereo=(10, 0, -12), resolution_cm=0.004))
    assert "too small" in warnings_of(batch, telescope(resolution_cm=0.03))


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_wrong_unit(factor):
    batch = simulated(NOMAD, 100)
    assert "unit" in warnings_of(
        batch.with_columns({"hits/position": factor * batch["hits/position"]})
    )


def test_a_wrong_particle():
    protons = simulated(NOMAD, 200, particle="proton", momentum_range=(0.5, 0.7))
    assert "--particle" in warnings_of(protons, particle="muon")
    assert warnings_of(protons, particle="proton") == ""


def test_chunks_add_up_and_statuses_are_named():
    good = simulated(telescope(), 1, min_hits=30)
    plane, position = good["hits/plane"], good["hits/position"]
    shuffled = np.random.default_rng(0).permutation(30)
    tracks = (plane, position), (plane[:2], position[:2]), (plane[shuffled], position[shuffled])
    fit = fitted(batch_of(*tracks), telescope())
    summary = Summary.of(fit.take([0])) + Summary.of(fit.take([1, 2]))
    assert summary == Summary.of(fit)
    median = fit["tracks/chi2"][0] / 25
    assert summary.lines("muon")[1].startswith("fit: 1 ok, 1 too few hits, 1 out of order; median")
    assert float(summary.lines("muon")[1].split()[-1]) == pytest.approx(median, abs=0.01)
    assert "--sort-hits" in summary.warnings()[0]


def test_the_hits_of_unfitted_tracks_are_one_count_whatever_their_side():
    fit = fitted(simulated(telescope(), 1, min_hits=30), telescope())
    flags = np.zeros_like(fit["hits/flag"])
    flags[:3], flags[3:5] = HitFlag.TRACK_NOT_FITTED, HitFlag.TRACK_NOT_FITTED_SIDE_CORRECTED
    flags[5] = HitFlag.OUTLIER
    lines = Summary.of(fit.with_columns({"hits/flag": flags})).lines("muon")
    assert lines[2] == "flagged hits: 1 outlier, 5 track not fitted"


def test_a_rate_has_the_binomial_error_and_one_at_zero():
    assert str(Rate(100, 1000)) == "(10.0 +- 0.9)%"
    assert Rate(0, 99).error == pytest.approx(0.005)


def test_only_the_markers_that_a_fit_has_used_are_warned_of():
    fit = fitted(simulated(telescope(), 4, min_hits=30), telescope())
    position, flags = fit["hits/position"].copy(), np.zeros_like(fit["hits/flag"])
    position[:8], flags[:5] = -999, HitFlag.OUTLIER
    marked = fit.with_columns({"hits/position": position, "hits/flag": flags})
    (warning,) = Summary.of(marked).warnings()
    assert warning.startswith("3 hits in the fits have the position -999 cm")
