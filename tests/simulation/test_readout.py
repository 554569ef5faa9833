import numpy as np
import pytest
from scipy import stats

from nomadfit.detector.loading import load_detector, parse_detector
from nomadfit.simulation.generate import simulate_tracks
from nomadfit.simulation.options import SimulationOptions
from tests.simulation.setups import exact_detector, pencil_beam, plane_at


def test_resolution_grows_with_the_slope():
    text = "resolution_cm: 0.01\nresolution_slope_cm: 0.05\nplanes: [{z_cm: 5, stereo_deg: 60}]"
    batch = pencil_beam(parse_detector(text, "test"), 1, 20_000, angle_range=(0, 1))
    x, y = batch["truth/tracks/state"][:, :2].T
    true = y / 2 + x * np.sqrt(3) / 2
    pulls = (batch["hits/position"] - true) / np.hypot(0.01, 0.05 * true / 5)
    assert stats.kstest(pulls, "norm").pvalue > 0.001
    assert "hits/side" not in batch


def test_each_plane_has_its_own_size_and_efficiency():
    detector = exact_detector(
        "[{view: x, z_cm: 1, efficiency: 0.7}, {view: y, z_cm: 1, half_size_cm: [1, 4]},"
        " {view: y, z_cm: 0}]"
    )
    batch = pencil_beam(detector, 1, 20_000, beam_half_size=(2, 5), min_hits=1)
    assert np.bincount(batch["hits/plane"]) / 20_000 == pytest.approx([0.7, 0.4, 1], abs=0.012)
    assert batch.take(batch["tracks/n_hits"] == 3)["hits/plane"][:3].tolist() == [2, 0, 1]


def test_the_trigger_jitter_is_common_to_a_track():
    drift = "drift: {velocity_cm_ns: 0.01, trigger_jitter_ns: 5}"
    batch = pencil_beam(exact_detector(plane_at(0, 29.9792458), drift), 1e4, 5000)
    time = (batch["hits/position"] * batch["hits/side"]).reshape(-1, 2) / 0.01
    assert time[:, 0] == pytest.approx(batch["truth/tracks/state"][:, 5], abs=1e-5)
    assert time[:, 1] - time[:, 0] == pytest.approx(1, abs=1e-5)
    assert time[:, 0].std() == pytest.approx(5, rel=0.04)
    assert batch["hits/side"].mean() == pytest.approx(0, abs=0.04)


def test_faults_change_only_the_hits_that_are_marked():
    nomad = load_detector("nomad")
    clean = simulate_tracks(nomad, SimulationOptions(), 0, 500)
    dirty = simulate_tracks(nomad, SimulationOptions(wrong_hits=0.05, wrong_sides=0.1), 0, 500)
    wrong, flipped = dirty["truth/hits/wrong"], dirty["truth/hits/wrong_side"]
    assert "truth/hits/wrong" not in clean
    assert (wrong.mean(), flipped.mean()) == pytest.approx((0.05, 0.1), rel=0.08)
    assert np.array_equal(dirty["hits/side"] != clean["hits/side"], flipped)
    shift = dirty["hits/position"] - clean["hits/position"]
    assert np.array_equal(shift != 0, wrong)
    assert stats.kstest(shift[wrong], stats.uniform(-1.5, 3).cdf).pvalue > 0.001
