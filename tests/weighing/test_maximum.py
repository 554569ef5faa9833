import numpy as np
import pytest
from scipy.optimize import minimize

from nomadfit.weighing.maximum import maximum_of


@pytest.mark.parametrize("misjudged", [0.01, 1, 30])
@pytest.mark.parametrize("highest", [np.inf, 0.5, 0.0])
def test_against_a_general_minimiser(misjudged, highest):
    """Poisson counts of a sum of sources, whose likelihood is not concave in their logarithms."""
    rng = np.random.default_rng(0)
    sources = rng.exponential(size=(400, 5)) ** 2
    counts, bounds = rng.poisson(sources @ [0.2, 1, 3, 10, 0.5]), np.tile([-9, highest], (5, 1))

    def merit(logarithms):
        each = sources * np.exp(logarithms)
        mean = each.sum(axis=1)
        return np.sum(counts * np.log(mean) - mean), (counts / mean - 1) @ each

    information = misjudged * (sources.T / sources.sum(axis=1)) @ sources
    found = maximum_of(merit, np.zeros(5), information, bounds)
    best = minimize(lambda x: -merit(x)[0], np.zeros(5), bounds=bounds, tol=1e-12)
    assert found.max() <= highest
    assert merit(found)[0] == pytest.approx(-best.fun, abs=0.1)
