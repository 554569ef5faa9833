"""Turn a Bayes factor into its p-value among stable tracks of the same length and momentum.

Short or stiff tracks say little, so their Bayes factors crowd near one, and a single cut on the
factor would tag them far more often than long ones. A cut on the p-value tags all alike.
"""

from dataclasses import dataclass

import numpy as np

from nomadfit.batch import Array
from nomadfit.weighing.maximum import maximum_of

RATES = np.array([0.8, 0.5, 0.25, 0.1, 0.04, 0.01])
STIFFNESS = 4.0  # a penalty on the squared terms, which keeps a surface flat where tracks are few
SMOOTHING = 0.02  # rounds the corner of the quantile loss
LEAST_GAP = 0.02  # between the surfaces of neighbouring rates


@dataclass(frozen=True)
class PValue:
    """For each of RATES, the log Bayes factor that so many stable tracks exceed, as a polynomial
    in log(ndf) and log(momentum). The score is -log10(rate), interpolated between them."""

    ranges: Array  # of the two variables; the polynomials are not trusted beyond
    coefficients: Array

    @classmethod
    def estimate(cls, factor: Array, ndf: Array, momentum: Array, weights: Array) -> "PValue":
        """From stable tracks with a finite Bayes factor."""
        ranges = np.quantile(_variables(ndf, momentum), [0.005, 0.995], axis=1).T
        terms = _terms(ranges, ndf, momentum)
        each = [_quantile_regression(terms, np.arcsinh(factor), weights, rate) for rate in RATES]
        return cls(ranges, np.array(each))

    def __call__(self, factor: Array, ndf: Array, momentum: Array) -> Array:
        terms = _terms(self.ranges, ndf, momentum)
        # Summed term by term: a matrix product would round differently for different batches.
        edges = np.sinh(
            sum(np.outer(c, t) for c, t in zip(self.coefficients.T, terms, strict=True))
        )
        for i in range(1, len(edges)):
            edges[i] = np.maximum(edges[i], edges[i - 1] + LEAST_GAP)
        levels = -np.log10(RATES)
        below = np.clip((factor > edges).sum(axis=0) - 1, 0, len(edges) - 2)
        low, high = (edges[at, np.arange(len(factor))] for at in (below, below + 1))
        between = levels[below] + np.diff(levels)[below] * (factor - low) / (high - low)
        # Far out, a stable track reaches a Bayes factor B with a probability that falls as 1/B.
        rare = levels[-1] + (factor - edges[-1]) / np.log(10)
        common = levels[0] / (1 + np.maximum(edges[0] - factor, 0))
        return np.where(factor > edges[-1], rare, np.where(factor < edges[0], common, between))


def _variables(ndf: Array, momentum: Array) -> Array:
    return np.log(np.nan_to_num([ndf, momentum], nan=1.0, posinf=1e9))


def _terms(ranges: Array, ndf: Array, momentum: Array) -> Array:
    low, high = ranges.T[:, :, None]
    inside = np.clip(_variables(ndf, momentum), low, high)
    a, b = (2 * inside - low - high) / np.maximum(high - low, 1e-6)
    return np.array([a ** (order - i) * b**i for order in range(4) for i in range(order + 1)])


def _quantile_regression(terms: Array, target: Array, weights: Array, rate: float) -> Array:
    stiffness = STIFFNESS * (np.arange(len(terms)) > 0)

    def merit(coefficients: Array) -> tuple[float, Array]:
        miss = target - np.einsum("i,in->n", coefficients, terms)
        size = np.sqrt(miss * miss + SMOOTHING**2)
        slope = np.einsum("in,n->i", terms, weights * (miss / size + 1 - 2 * rate))
        loss = np.sum(weights * (size + (1 - 2 * rate) * miss)) + stiffness @ coefficients**2
        return -loss, slope - 2 * stiffness * coefficients

    # The loss curves by twice the density of the tracks at the quantile.
    width = 0.5 * min(rate, 1 - rate)
    low, middle, high = np.quantile(target, 1 - rate + width * np.array([-1, 0, 1]))
    density = 2 * width / (high - low + SMOOTHING)
    information = 2 * density * np.einsum("in,jn->ij", terms * weights, terms)
    return maximum_of(merit, middle * (stiffness == 0), information + np.diag(2 * stiffness))
