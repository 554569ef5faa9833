"""The mean of exp(b . u - u^T A u / 2) over the unit sphere, for any sharpness of the peak.

Adding -s |u|^2 / 2 changes nothing on the sphere, and makes the integrand a Gaussian in space. The
integral is then that Gaussian's density of |u|^2 at one. With s chosen so that |u|^2 is one on
average, a normal density is a good estimate of it. This saddlepoint method is good to about 30%.
"""

from math import log as scalar_log
from typing import NamedTuple

from nomadfit.simd.control import Carried, loop
from nomadfit.simd.elementary import log, sqrt
from nomadfit.simd.lanes import Real, maximum
from nomadfit.simd.matrices import Matrix, Vector, add_diagonal, apply, dot, factorise

NEWTON_STEPS = 4
# The estimate for a flat integrand, which is scaled to be exact.
_FLAT = 1.5 - 1.5 * scalar_log(3.0) - 0.5 * scalar_log(2 / 3)


class SphereMean(NamedTuple):
    logarithm: Real
    centre: Vector  # the mean of u, weighted by the integrand


def sphere_mean(slope: Vector, curvature: Matrix) -> SphereMean:
    carried = Carried([3.0] + [0.0] * 7)
    for _ in loop(NEWTON_STEPS):
        shift = carried.get()[0]
        factors = factorise(add_diagonal(curvature, [shift] * 3))
        covariance = factors.inverse()
        centre = apply(covariance, slope)
        mean = dot(centre, centre, sum(covariance[i][i] for i in range(3)))
        squares = sum(dot(row, row) for row in covariance)
        variance = 2.0 * squares + 4.0 * dot(centre, apply(covariance, centre))
        # Newton's method on 1 / sqrt(mean), kept clear of the shift at which the Gaussian diverges.
        step = maximum(4.0 * mean * (sqrt(mean) - 1.0) / variance, 1.0 - 1.0 / sqrt(squares))
        # The last term is what the step would still gain.
        exponent = dot(slope, centre) + shift - 0.5 * step * (mean - 1.0)
        carried.set(
            [shift + step, exponent, factors.inverse_determinant(), variance, mean, *centre]
        )
    _, exponent, determinant, variance, mean, *centre = carried.get()
    logarithm = 0.5 * (exponent + log(maximum(determinant / variance, 1e-300))) - _FLAT
    scale = 1.0 / sqrt(maximum(mean, 1.0))
    return SphereMean(logarithm, [scale * part for part in centre])
