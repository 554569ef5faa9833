"""Noise is left out only where it does not matter."""

import numpy as np
import pytest

from tests.helpers import SILICON, fitted, shipped, simulated, telescope

BLOCK = {
    "materials": {"silicon": SILICON},
    "density": [{"material": "silicon", "z_cm": [60.5, 68.5]}],
}
MAGNET = {"z_cm": [0, 55, 56, 90], "bx_tesla": [2, 2, 0, 0]}
DETECTORS = {
    "strips": lambda: shipped("strips"),
    "nomad": lambda: shipped("nomad"),
    "a block behind the magnet": lambda: telescope(field=MAGNET, resolution_cm=1e-4, **BLOCK),
}


def errors_and_chi2(batch, detector, share, monkeypatch):
    with monkeypatch.context() as patch:
        if share is not None:
            patch.setattr("nomadfit.kalman.fitter.NEGLIGIBLE_SHARE", share)
        fit = fitted(batch, detector, states=True, keep_outliers=True)
    return np.sqrt(np.einsum("nii->ni", fit["hits/covariance_smoothed"])), fit["tracks/chi2"]


@pytest.mark.parametrize("name", DETECTORS)
def test_no_error_at_any_hit_is_changed_by_a_percent(name, either_model, monkeypatch):
    detector = DETECTORS[name]()
    batch = simulated(detector, 40, momentum_range=(0.3, 10))
    errors, chi2 = errors_and_chi2(batch, detector, None, monkeypatch)
    exact, exact_chi2 = errors_and_chi2(batch, detector, 0.0, monkeypatch)
    np.testing.assert_allclose(errors, exact, rtol=0.01)
    np.testing.assert_allclose(chi2, exact_chi2, rtol=0.005)


def test_the_small_shifts_do_matter_behind_a_block(monkeypatch):
    detector = DETECTORS["a block behind the magnet"]()
    batch = simulated(detector, 8, momentum_range=(1, 2))
    kinks_alone = errors_and_chi2(batch, detector, 1e100, monkeypatch)[0]
    errors = errors_and_chi2(batch, detector, None, monkeypatch)[0]
    assert np.nanmin(kinks_alone[:, :2] / errors[:, :2]) < 0.8


def test_thin_planes_need_little_but_their_kinks(monkeypatch):
    detector = shipped("strips")
    batch = simulated(detector, 8, momentum_range=(2, 5), angle_range=(0, 0.2))
    kinks_alone = errors_and_chi2(batch, detector, 1e100, monkeypatch)[1]
    np.testing.assert_array_equal(
        errors_and_chi2(batch, detector, None, monkeypatch)[1], kinks_alone
    )
