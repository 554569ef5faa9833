"""The Kalman fit gives what a least-squares fit with the full covariance of the hits gives."""

import numpy as np
import pytest

from tests.helpers import fitted
from tests.reference import cases

each_case = pytest.mark.parametrize("index", range(len(cases.STARTS)))


@each_case
def test_state_covariance_and_chi2(index):
    track, batch, start = cases.case(index)
    state, covariance, chi2 = track.fit(start, cases.weight(index))
    fit = fitted(batch, cases.detector(), keep_outliers=True)
    sigma = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((fit["tracks/state"][0] - state) / sigma, 0, atol=0.02)
    scale = np.outer(sigma, sigma)
    np.testing.assert_allclose(fit["tracks/covariance"][0] / scale, covariance / scale, atol=0.01)
    assert fit["tracks/chi2"][0] == pytest.approx(chi2, rel=0.005)
    assert fit["tracks/ndf"][0] == cases.PLANES - 6


@each_case
@pytest.mark.parametrize("hit", [0, 11, cases.PLANES - 1])
def test_residuals_are_those_of_the_fit_without_the_hit(index, hit):
    track, batch, start = cases.case(index)
    covariance = np.linalg.inv(cases.weight(index))
    covariance[hit, hit] += 1e6
    chi2_without = track.fit(start, np.linalg.inv(covariance))[2]
    chi2 = track.fit(start, cases.weight(index))[2]
    fit = fitted(batch, cases.detector(), keep_outliers=True)
    assert abs(fit["hits/pull"][hit]) == pytest.approx(np.sqrt(chi2 - chi2_without), abs=0.02)

    moved = batch["hits/position"] - (np.arange(cases.PLANES) == hit) * fit["hits/residual"][hit]
    refit = fitted(batch.with_columns({"hits/position": moved}), cases.detector())
    assert refit["tracks/chi2"][0] == pytest.approx(chi2_without, rel=0.01)


@each_case
@pytest.mark.parametrize("hit", [8, 14])
def test_forward_and_backward_chi2_are_those_of_the_two_parts(index, hit):
    track, batch, start = cases.case(index)
    covariance = np.linalg.inv(cases.weight(index))
    fit = fitted(batch, cases.detector(), keep_outliers=True)
    first = np.arange(cases.PLANES) <= hit
    for name, ignored in (("forward", ~first), ("backward", first)):
        chi2 = track.fit(start, np.linalg.inv(covariance + np.diag(1e6 * ignored)))[2]
        assert fit[f"hits/chi2_{name}"][hit] == pytest.approx(chi2, rel=0.02, abs=0.03)
