"""The paper's constrained fits: a jump of 1/R (I), of the angles (II), or of all three (III)."""

from math import nan

from nomadfit.kalman.mismatch import mismatch_at
from nomadfit.kalman.results import EXTREMES, BreakFits
from nomadfit.kalman.smoother import jump_information, smooth
from nomadfit.kalman.sweep import Workspace
from nomadfit.models.parameters import PARAMETERS, PHI, Q_OVER_PT, TAN_LAMBDA
from nomadfit.simd.control import Index, loop
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Real, indicator, magnitude, maximum, where
from nomadfit.simd.matrices import Matrix, Vector, factorise, identity, submatrix

_JUMPS = (TAN_LAMBDA, PHI, Q_OVER_PT)  # in this order, Type II is the leading block of Type III


def break_fits(work: Workspace, k: Index, away_from_ends: Real) -> BreakFits:
    every_pull, whole = mismatch_at(work, k)
    information = submatrix(whole, _JUMPS)
    defined = where(away_from_ends > 0.0, 1.0, nan)
    pulls = [defined * every_pull[i] for i in _JUMPS]
    chi2, ndf = work.chi2[k].whole, work.used - work.parameters

    def constrained(chosen: tuple[int, ...]) -> tuple[Real, Real, Vector]:
        factors = factorise(submatrix(information, chosen))
        wanted = [pulls[i] for i in chosen]
        broken = where(factors.rank() > 0.0, maximum(chi2 - factors.norm(wanted), 0.0), nan)
        jump, covariance = factors.solve(wanted), factors.inverse()
        significances = [jump[i] / sqrt(covariance[i][i]) for i in range(len(chosen))]
        return broken, broken * (ndf / (chi2 * (ndf - factors.rank()))), significances

    chi2_1, f_1, (q_1,) = constrained((2,))
    chi2_2, f_2, (dip_2, phi_2) = constrained((0, 1))
    chi2_3, f_3, (dip_3, phi_3, q_3) = constrained((0, 1, 2))
    sign = where(work.model.bending(k) > 0.0, 1.0, -1.0)  # from q/pT to 1/R
    return BreakFits(
        *(chi2_1, chi2_2, chi2_3, f_1, f_2, f_3),
        *(sign * q_1, dip_2, phi_2, sign * q_3, dip_3, phi_3),
    )


def write_extremes(work: Workspace, found: Matrix) -> None:
    """From the node and the hit of each of EXTREMES, a row: the hit, the fitted states before
    and after the jump, and their frame."""
    for extreme in loop(len(EXTREMES)):
        which, (node, hit) = extreme.lanes, found[0]
        for i, other in enumerate(found):
            node, hit = where(which >= i, other[0], node), where(which >= i, other[1], hit)
        everything = indicator(which < 1.0)
        angles = indicator(magnitude(which - 1.0) > 0.0)
        curvature = indicator(magnitude(which - 2.0) > 0.0)
        free = (everything, everything, curvature, angles, angles, everything)

        at = maximum(node, 0.0)
        smoothed = smooth(work.forward.picked(at), work.backward.picked(at))
        directions: Matrix = [
            [one * free[i] for one in unit] for i, unit in enumerate(identity(PARAMETERS))
        ]
        pulls, information = jump_information([smoothed.jump(one) for one in directions])
        jump = factorise(information).solve(pulls)
        reference, frame = work.model.picked(at)
        before = [ref + by for ref, by in zip(reference, smoothed.before(jump), strict=True)]
        after = [state + by for state, by in zip(before, jump, strict=True)]
        row = work.track * len(EXTREMES) + which
        work.sweep.extremes.set_rows(row, [hit, *before, *after, *frame])
