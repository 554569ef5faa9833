"""Tracks from the independent simulator, in detectors that only the general model can fit."""

import numpy as np
import pytest

from nomadfit.codes import HitFlag, Status
from tests.helpers import assert_unit_normal, fitted, simulated
from tests.models.general.setups import (
    bundled,
    cartesian_pulls,
    drift_chamber,
    modules,
    solenoid_map,
    toroid_map,
)

COSMICS = {"vertex": (0, 150, 0), "direction": (0, -1, 0), "angle_range": (0, 0.2)}
COSMICS |= {"beam_half_size": (20, 20), "momentum_range": (2, 20), "follow_loops": True}
CURLERS = {"angle_range": (1.3, 1.45), "follow_loops": True, "momentum_range": (0.1, 0.12)}
ONE_GEV = {"momentum_range": (1, 1)}
SCENARIOS = {
    "barrel": (lambda: bundled("barrel"), {}),
    "distances, not times": (lambda: bundled("barrel", drift=None), {}),
    "trigger jitter": (
        lambda: bundled("barrel", drift={"velocity_cm_ns": 0.004, "trigger_jitter_ns": 15}),
        {},
    ),
    "wires alone": (drift_chamber, {"min_hits": 20}),
    "solenoid map": (lambda: bundled("barrel", field=solenoid_map()), {}),
    "spectrometer": (lambda: bundled("spectrometer"), {}),
    "slanted field": (
        lambda: bundled("spectrometer", field={"bx_tesla": 0.3, "by_tesla": -0.2, "bz_tesla": 0.5}),
        {},
    ),
    "modules": (modules, {}),
    "toroid": (lambda: modules(field=toroid_map()), {"momentum_range": (0.5, 3)}),
    "far from the beam line": (modules, {"vertex": (4, -6, 10), "min_hits": 4}),
    "cosmics in modules": (modules, COSMICS | {"min_hits": 6}),
    "cosmics in wires": (lambda: bundled("barrel"), COSMICS | {"min_hits": 30}),
    "curlers in wires": (lambda: bundled("barrel"), CURLERS | {"min_hits": 35, "max_hits": 90}),
    "curlers in modules": (modules, CURLERS | {"min_hits": 9, "max_hits": 13}),
    "no field, barrel": (lambda: bundled("barrel", field=None), ONE_GEV),
    "no field, cosmics": (
        lambda: modules(field={"bz_tesla": 0}),
        COSMICS | ONE_GEV | {"min_hits": 6},
    ),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_pulls_and_chi2(name):
    make, options = SCENARIOS[name]
    detector = make()
    batch = simulated(detector, 600, **options)
    fit = fitted(batch, detector, momentum=None if detector.has_field else 1.0)
    good = (fit["tracks/status"] == Status.OK) & (fit["tracks/chi2"] < 25 + 2 * fit["tracks/ndf"])
    assert good.mean() > 0.99
    fit = fit.take(good)
    assert fit["hits/used"].mean() > 0.995
    # The simulator's Gaussian takes Highland's logarithm over all sheets, and the fit over each.
    assert fit["tracks/chi2"].sum() / fit["tracks/ndf"].sum() == pytest.approx(1.09, abs=0.14)
    pulls = cartesian_pulls(fit)
    assert_unit_normal(pulls[:, :4], centre=0.2, width=0.18)
    if detector.has_field:  # the fit allows for a straggling that these curlers do not have
        assert_unit_normal(pulls[:, 4] / (0.75 if "curlers" in name else 1), centre=0.2, width=0.19)
    if detector.has_wires:
        clear = (fit["truth/hits/side"] != 0) & (fit["hits/position"] > 0.12)
        assert np.mean((fit["hits/fitted_side"] == fit["truth/hits/side"])[clear]) > 0.99


def test_short_tracks_that_begin_among_the_wires_and_cross_two_stereo_angles():
    """As the daughters of decays do. Their hits tell their dip only once the sides are known."""
    detector = bundled("barrel")
    source = {"vertex": (46, 0, 30), "direction": (1, 0, 0), "angle_range": (0, 1.2)}
    batch = simulated(detector, 300, momentum_range=(0.1, 1), min_hits=12, **source)
    fit = fitted(batch, detector)
    good = fit["tracks/status"] == Status.OK
    assert good.mean() > 0.88
    assert np.mean(fit["tracks/status"] <= Status.NOT_CONVERGED) > 0.94
    assert_unit_normal(cartesian_pulls(fit.take(good))[:, :4], centre=0.25, width=0.25)


@pytest.mark.parametrize("name", ["barrel", "spectrometer"])
def test_wrong_hits_are_dropped_and_good_ones_kept(name):
    detector = bundled(name)
    batch = simulated(detector, 500, wrong_hits=0.03, wrong_hit_range=0.5)
    fit, wrong = fitted(batch, detector), batch["truth/hits/wrong"]
    assert np.mean(fit["tracks/status"] == Status.OK) > 0.99
    assert 0.6 < np.mean(fit["hits/flag"][wrong] == HitFlag.OUTLIER) < 0.98
    assert np.mean(~fit["hits/used"][~wrong]) < 0.003
    assert_unit_normal(
        cartesian_pulls(fit.take(fit["tracks/status"] == 0)), centre=0.25, width=0.25
    )


def test_a_hit_on_a_sensor_far_from_its_track_is_dropped():
    detector = bundled("barrel", drift=None)
    batch = simulated(detector, 200, min_hits=22)
    plane, at = batch["hits/plane"].copy(), batch.offsets[:-1] + 12
    plane[at] += np.where(plane[at] < 500, 100, -100)
    fit = fitted(batch.with_columns({"hits/plane": plane}), detector)
    assert np.mean(fit["tracks/status"] == Status.OK) > 0.95
    kept = fit["hits/used"][at]
    assert kept.mean() < 0.02
    assert np.all(fit["tracks/chi2"][kept] > 1000)
    assert 180 < np.sum(fit["hits/flag"] == HitFlag.OUTLIER) < 260
    assert_unit_normal(cartesian_pulls(fit.take(fit["tracks/status"] == 0)), centre=0.3, width=0.25)


def test_a_track_that_leaves_the_annealing_early_has_the_sides_of_one_that_stays(monkeypatch):
    detector = bundled("barrel")
    batch = simulated(detector, 200, particle="pion", decay_fraction=0.2, tails=True)
    early = fitted(batch, detector)["hits/fitted_side"]
    monkeypatch.setattr("nomadfit.kalman.sides.CLEAR_PULL", 0.0)
    assert np.mean(fitted(batch, detector)["hits/fitted_side"] != early) < 0.002
