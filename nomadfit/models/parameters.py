"""The six parameters of a track at a node, in the frame that its track model gives that node.

They are the paper's, with q/pT in place of 1/R, which stays meaningful where there is no field.
With the frame's axes as 1, 2 and 3, and the field along 1:

    tan_lambda = p1 / pT      phi = atan2(-p2, p3)      pT = hypot(p2, p3)
"""

from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Real

X, Y, Q_OVER_PT, TAN_LAMBDA, PHI, T = range(6)
PARAMETERS = 6


class State(NamedTuple):
    x: Real  # along the frame's first axis
    y: Real  # and its second
    q_over_pt: Real
    tan_lambda: Real
    phi: Real  # not wrapped, so that it is continuous along a track
    t: Real


class Estimate(NamedTuple):
    """Fitted states, a row each. Only their track model can read `frame`."""

    state: Array
    covariance: Array
    frame: Array

    def q_over_p(self) -> tuple[Array, Array]:
        """With its error."""
        q, dip, matrix = self.state[:, Q_OVER_PT], self.state[:, TAN_LAMBDA], self.covariance
        with np.errstate(all="ignore"):
            cosine, by_dip = 1 / np.sqrt(1 + dip * dip), -q * dip / (1 + dip * dip)
            variance = matrix[:, Q_OVER_PT, Q_OVER_PT]
            variance = variance + by_dip**2 * matrix[:, TAN_LAMBDA, TAN_LAMBDA]
            variance += 2 * by_dip * matrix[:, Q_OVER_PT, TAN_LAMBDA]
            return q * cosine, cosine * np.sqrt(variance)

    def rigidity(self) -> tuple[Array, Array]:
        """The momentum over the charge, with its error."""
        return rigidity_of(*self.q_over_p())


def rigidity_of(q_over_p: Array, error: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        return 1 / abs(q_over_p), error / q_over_p**2


class Measured(NamedTuple):
    """Which of its parameters each track's hits measure, besides y and phi."""

    curvature: Array
    momentum: Array  # the curvature is good enough to set the scattering
    x: Array  # and the dip
    t: Array
    charge: Array  # its assumed size, which turns the measured rigidity into a momentum

    def take(self, tracks: Array) -> "Measured":
        return Measured(*(flags[tracks] for flags in self))


def q_over_pt_by_dip(q_over_pt: Real, before: Real, after: Real) -> Real:
    """Change of q/pT over change of tan(lambda), in a kink that keeps the momentum."""
    secant = sqrt(1.0 + before * before)
    return q_over_pt * (before + after) / (secant * (secant + sqrt(1.0 + after * after)))
