import numpy as np
import pytest
from scipy import stats

from nomadfit.detector.loading import load_detector
from nomadfit.simulation.generate import simulate_tracks
from nomadfit.simulation.options import SimulationOptions
from tests.simulation.setups import exact_detector, pencil_beam

MUON_MASS = 0.1056583755
MESONS = {"pion": (0.13957039, 780.45), "kaon": (0.493677, 371.1)}
FORTY_PLANES = "[{repeat: 40, step_cm: 10, of: [{view: y, z_cm: 0}]}]"


@pytest.mark.parametrize("meson", MESONS)
def test_natural_decays(meson):
    mass, c_tau = MESONS[meson]
    momentum, count = 4 * mass, 30_000
    batch = pencil_beam(exact_detector(FORTY_PLANES), momentum, count, meson, decay_fraction=None)
    expected = count * (1 - np.exp(-390 / (4 * c_tau)))
    assert batch["truth/tracks/decayed"].sum() == pytest.approx(expected, abs=4 * expected**0.5)

    after, angle = batch["truth/breaks/p_after"], batch["truth/breaks/angle"]
    neutrino = np.sqrt(momentum**2 + after**2 - 2 * momentum * after * np.cos(angle))
    energy = np.hypot(after, MUON_MASS)
    assert energy + neutrino == pytest.approx(np.hypot(momentum, mass), rel=1e-9)
    # Isotropy at rest makes the neutrino's energy flat between its limits.
    at_rest = (mass**2 - MUON_MASS**2) / (2 * mass)
    flat = stats.uniform(at_rest * (np.hypot(1, 4) - 4), 8 * at_rest)
    assert stats.kstest(neutrino, flat.cdf).pvalue > 0.001


def test_forced_decays_are_spread_evenly_and_kink_the_hits():
    batch = pencil_beam(exact_detector(FORTY_PLANES), 1, 5000, "pion", decay_fraction=0.4)
    decayed = batch["truth/tracks/decayed"]
    assert decayed.mean() == pytest.approx(0.4, abs=0.025)
    assert batch["truth/breaks/track_id"].tolist() == np.flatnonzero(decayed).tolist()
    z = batch["truth/breaks/z"]
    assert stats.kstest(z, stats.uniform(70, 250).cdf).pvalue > 0.001
    assert np.array_equal(batch["truth/breaks/hit"], z // 10)

    y = batch["hits/position"].reshape(-1, 40)[decayed]
    assert np.abs(y[np.arange(40) <= batch["truth/breaks/hit"][:, None]]).max() < 1e-7
    azimuth = np.arcsin(y[:, -1] / ((390 - z) * np.tan(batch["truth/breaks/angle"])))
    assert stats.kstest(azimuth, stats.uniform(-np.pi / 2, np.pi).cdf).pvalue > 0.001


@pytest.mark.parametrize("meson", MESONS)
def test_forced_decays_have_hits_on_both_sides(meson):
    options = SimulationOptions(particle=meson, decay_fraction=1)
    batch = simulate_tracks(load_detector("nomad"), options, 0, 1000)
    before = batch["truth/breaks/hit"][batch["truth/breaks/kind"] == 3] + 1
    assert batch["truth/tracks/decayed"].all()
    assert np.minimum(before, batch["tracks/n_hits"] - before).min() == 8


def test_the_track_finder_ends_a_track_at_a_large_kink():
    options = {"decay_fraction": None, "min_hits": 1}
    free, limited = (
        pencil_beam(exact_detector(FORTY_PLANES), 1, 3000, "pion", max_kink=kink, **options)
        for kink in (None, 0.02)
    )
    large = free["truth/breaks/angle"] > 0.02
    expected = free["tracks/n_hits"].copy()
    expected[free["truth/breaks/track_id"][large]] = free["truth/breaks/hit"][large] + 1
    assert 0 < large.sum() < len(large)
    assert np.array_equal(limited["tracks/n_hits"], expected)
    assert limited["truth/tracks/decayed"].sum() == np.sum(~large)
