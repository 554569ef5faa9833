"""How much likelier a Gaussian jump on one step makes the hits, than none at all.

Dozens are weighed on each step, and they share all but three numbers. In units of the angles'
prior, whose variance is v, the hits hold the information A on the two angles. For any 2 x 2 matrix

    inv(1 / v + A) = v (1 + v adj A) / D        D = 1 + v trace A + v^2 det A

so the angles integrate out as ratios of polynomials in v, whose coefficients are found once.
"""

from typing import NamedTuple

from nomadfit.kalman.jump_likelihood import Q_JUMP, JumpLikelihood
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Real, maximum
from nomadfit.simd.matrices import Vector


class Ratio(NamedTuple):
    """factor exp(exponent)"""

    exponent: Real
    factor: Real


class GaussianJumps:
    def __init__(self, step: JumpLikelihood) -> None:
        pulls, information = step.elastic()
        (dips, both, _), (_, phis, _), coupling = information
        of_phi = 1.0 + step.tan_lambda**2  # its variance, for a unit kink in space
        of_dip = of_phi**2

        def form(x: Vector, y: Vector) -> tuple[Real, Real]:
            adjugate = x[0] * (phis * y[0] - both * y[1]) + x[1] * (dips * y[1] - both * y[0])
            return of_dip * x[0] * y[0] + of_phi * x[1] * y[1], of_dip * of_phi * adjugate

        self._forms = form(pulls, pulls), form(pulls, coupling), form(coupling, coupling)
        self._trace = maximum(of_dip * dips + of_phi * phis, 0.0)
        self._determinant = of_dip * of_phi * maximum(dips * phis - both * both, 0.0)
        self._gain, self._pull, self._information = step.gain, pulls[Q_JUMP], coupling[Q_JUMP]

    def ratio(self, angle_variance: Real, jump: Real, variance: Real) -> Ratio:
        """`jump` and `variance` are those of q/pT, beyond the change that keeps p."""
        v = angle_variance
        narrowing = 1.0 / (1.0 + v * (self._trace + v * self._determinant))
        by_angles, pulled, spent = (v * narrowing * (a + v * b) for a, b in self._forms)
        pull, information = self._pull - pulled, maximum(self._information - spent, 0.0)
        left, narrower = pull - jump * information, 1.0 / (1.0 + variance * information)
        by_q = jump * (pull + left) + variance * narrower * left * left
        return Ratio(self._gain + 0.5 * (by_angles + by_q), sqrt(narrowing * narrower))
