import numpy as np
import pytest
from scipy.stats import multivariate_normal

from nomadfit.kalman.jump_likelihood import JumpLikelihood
from nomadfit.simd.matrices import pack
from nomadfit.weighing.gaussian_jumps import GaussianJumps


@pytest.mark.parametrize("angle_variance", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize(("jump", "variance"), [(0.0, 1e-6), (0.7, 0.2)])
def test_against_the_ratio_of_two_normal_densities(angle_variance, jump, variance):
    """The fitted jump scatters about the true one, so the accident widens and shifts its law."""
    rng = np.random.default_rng(0)
    root, blank = rng.normal(size=(3, 5)), [0.0] * 15
    step = JumpLikelihood(*3 * rng.normal(size=3), *pack(root @ root.T), *blank)
    step = step._replace(gain=-0.3, q=1.2, q_scale=1.2, tan_lambda=0.5)
    pulls, information = map(np.array, step.elastic())
    noise = np.linalg.inv(information)
    prior = np.diag([angle_variance * 1.25**2, angle_variance * 1.25, variance])
    expected = multivariate_normal.logpdf(noise @ pulls, [0, 0, jump], noise + prior)
    expected += step.gain - multivariate_normal.logpdf(noise @ pulls, None, noise)
    exponent, factor = GaussianJumps(step).ratio(angle_variance, jump, variance)
    assert exponent + np.log(factor) == pytest.approx(expected, abs=1e-9)
