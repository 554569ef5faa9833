import numba
import numpy as np
import pytest
from scipy import stats

from nomadfit.simulation.streams import STREAM, normal, reseed, uniform


@numba.njit
def draw(stream, normals, first_draws):
    for track in range(len(first_draws)):
        reseed(stream, np.uint64(1), track, len(normals))
        first_draws[track] = uniform(stream)
    for n in range(len(normals)):
        normals[n] = normal(stream)


def test_distributions_and_neighbouring_tracks():
    normals, first_draws = np.empty(2_000_000), np.empty(200_000)
    draw(np.zeros(1, STREAM)[0], normals, first_draws)
    assert stats.kstest(first_draws, "uniform").pvalue > 0.001
    assert abs(np.corrcoef(first_draws[1:], first_draws[:-1])[0, 1]) < 0.01
    assert stats.kstest(normals[:500_000], "norm").pvalue > 0.001
    for cut in 2, 3, 4:
        expected = 2 * stats.norm.sf(cut) * len(normals)
        assert np.sum(np.abs(normals) > cut) == pytest.approx(expected, abs=4 * expected**0.5)
