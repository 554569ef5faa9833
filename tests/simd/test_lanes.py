"""Compiled lane functions against numpy and scipy."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.linalg import solveh_banded
from scipy.special import logsumexp, ndtr

from nomadfit.simd import elementary
from nomadfit.simd.banded import solve_banded
from nomadfit.simd.control import loop
from nomadfit.simd.jit import kernel
from nomadfit.simd.lanes import WIDTH, lane_numbers
from nomadfit.simd.matrices import factorise, pack, unpack
from nomadfit.simd.quadratic import add_noise
from nomadfit.simd.sphere import sphere_mean
from nomadfit.simd.tracing import lane_function
from nomadfit.simd.triangular import (
    invert_triangular,
    through_triangular,
    through_triangular_inverse,
)


class Rows(NamedTuple):
    given: np.ndarray
    found: np.ndarray


@lane_function
def _evaluate(rows):
    for group in loop(rows.given.height // WIDTH):
        index = (group * WIDTH).lanes + lane_numbers()
        x, y, *rest = rows.given.rows(index, 11)
        mean = sphere_mean(rest[:3], unpack(rest[3:]))
        functions = [*elementary.sin_cos(x), elementary.atan2(y, x), elementary.exp(x)]
        functions += [elementary.log(y * y), *elementary.sinc(x / 10), mean.logarithm]
        rows.found.set_rows(index, functions)


@kernel
def evaluate(rows):
    _evaluate(rows)


def on_lanes(*columns):
    given = np.zeros((len(columns[0]), 16))
    given[:, : len(columns)] = np.transpose(columns)
    found = np.empty((len(given), 8))
    evaluate(Rows(given, found))
    return found.T


def test_the_normal_distribution():
    x = np.linspace(-40, 40, 8001)
    np.testing.assert_allclose(elementary.normal_cdf(x), ndtr(x), atol=1e-7)


def test_elementary_functions():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-30, 30, 4000), rng.normal(size=4000) * 10.0 ** rng.uniform(-9, 9, 4000)
    sin, cos, angle, exp, log, sinc, sinc_slope, _ = on_lanes(x, y)
    np.testing.assert_allclose([sin, cos], [np.sin(x), np.cos(x)], atol=1e-12)
    np.testing.assert_allclose(angle, np.arctan2(y, x), atol=1e-12)
    np.testing.assert_allclose(exp, np.exp(x), rtol=1e-12)
    np.testing.assert_allclose(log, np.log(y * y), atol=1e-12)
    u = x / 10
    np.testing.assert_allclose(sinc, np.sin(u) / u, atol=1e-12)
    np.testing.assert_allclose(sinc_slope, (np.cos(u) - np.sin(u) / u) / u, atol=1e-11)


@pytest.mark.parametrize("widths", [(5, 5, 5), (0.05, 2, 2), (0.05, 0.3, 0.5), (0.03, 0.03, 0.03)])
def test_sphere_mean_against_a_sum_over_the_sphere(widths):
    rng = np.random.default_rng(1)
    height = np.linspace(-1, 1, 100_001)[1:] - 1e-5
    azimuth = np.arange(len(height)) * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - height**2)
    u = np.c_[ring * np.cos(azimuth), ring * np.sin(azimuth), height]
    rows, expected = [], []
    for _ in range(2 * WIDTH):
        axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        curvature = axes / np.square(widths) @ axes.T
        slope = curvature @ (u[rng.integers(len(u))] + axes @ (rng.normal(size=3) * widths))
        rows.append([1, 1, *slope, *pack(curvature)])
        expected.append(
            logsumexp(u @ slope - 0.5 * np.sum(u @ curvature * u, axis=1), b=1 / len(u))
        )
    np.testing.assert_allclose(on_lanes(*np.transpose(rows))[-1], expected, atol=0.35)


def test_factors_solve_and_invert():
    root = np.random.default_rng(2).normal(size=(6, 9))
    matrix, vector = root @ root.T, root[:, 0]
    factors = factorise(matrix.tolist())
    np.testing.assert_allclose(factors.inverse(), np.linalg.inv(matrix))
    np.testing.assert_allclose(factors.solve(vector), np.linalg.solve(matrix, vector))
    assert factors.inverse_determinant() == pytest.approx(1 / np.linalg.det(matrix))


def test_an_unmeasured_direction_lowers_the_rank_and_spoils_nothing():
    root = np.random.default_rng(3).normal(size=(6, 4))
    matrix, vector = root @ root.T, root @ np.ones(4)
    factors = factorise(matrix.tolist())
    assert factors.rank() == 4
    assert factors.norm(vector) == pytest.approx(vector @ np.linalg.pinv(matrix) @ vector)


def test_banded_solver():
    rng = np.random.default_rng(5)
    bands, vector = rng.normal(size=(5, 40)), rng.normal(size=40)
    bands[0] += 12
    expected = solveh_banded(bands, vector, lower=True)
    solve_banded(bands.T.copy(), vector)
    np.testing.assert_allclose(vector, expected)


def test_a_block_of_the_bands_that_fails_spoils_no_other():
    bands, vector = np.tile([4.0, 1.0, 0.0, 0.5], (12, 1)), np.ones(12)
    bands[np.add.outer(np.arange(12) % 4, np.arange(4)) > 3] = 0.0
    expected = solveh_banded(bands[:4].T, vector[:4], lower=True)
    bands[5, 1] = vector[4] = np.nan
    solve_banded(bands, vector)
    np.testing.assert_allclose([vector[:4], vector[8:]], [expected, expected])


def test_triangular_inverse_in_any_order():
    order = [2, 0, 3, 1]
    matrix = np.zeros((4, 4))
    matrix[np.ix_(order, order)] = np.tril(np.random.default_rng(4).uniform(1, 2, (4, 4)))
    inverse = invert_triangular(matrix.tolist(), order)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-12)


def test_a_form_through_a_triangular_mapping_and_back():
    rng, order, mapping = np.random.default_rng(5), [2, 0, 3, 1], np.zeros((4, 4))
    mapping[np.ix_(order, order)] = np.tril(rng.uniform(1, 2, (4, 4)))
    form = np.cov(rng.normal(size=(4, 9)))
    there = through_triangular(form.tolist(), mapping.tolist(), order)
    np.testing.assert_allclose(there, mapping.T @ form @ mapping)
    np.testing.assert_allclose(through_triangular_inverse(there, mapping.tolist(), order), form)


@pytest.mark.parametrize("shifts", [1, 2, 3])
def test_noise_on_a_form_is_a_sum_of_covariances(shifts):
    rng = np.random.default_rng(6)
    form, directions = np.cov(rng.normal(size=(5, 9))), rng.normal(size=(shifts, 4))
    variances = rng.uniform(0.5, 2, shifts)
    found = add_noise(form.tolist(), list(zip(directions.tolist(), variances, strict=True)))
    before, after = np.linalg.inv(form[:4, :4]), np.linalg.inv(np.array(found.form)[:4, :4])
    np.testing.assert_allclose(after, before + directions.T * variances @ directions)
    assert found.kept == pytest.approx(np.linalg.det(before) / np.linalg.det(after))
