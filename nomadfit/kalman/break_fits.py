"""The paper's constrained fits: a jump of 1/R (I), of the angles (II), or of all three (III)."""

from math import nan
from typing import NamedTuple

from nomadfit.kalman.group import Group
from nomadfit.kalman.smoother import Join, join, jump_information
from nomadfit.numerics.control import Index, loop
from nomadfit.numerics.elementary import sqrt
from nomadfit.numerics.lanes import Real, indicator, magnitude, maximum, where
from nomadfit.numerics.matrices import Matrix, Vector, factorise, identity, submatrix
from nomadfit.physics.helix import BEND, PARAMETERS, PHI, TAN_LAMBDA

EXTREMES = ("max_chi2_fb", "min_f_I", "min_f_II", "min_f_III")
_JUMPS = (TAN_LAMBDA, PHI, BEND)  # in this order, Type II is the leading block of Type III


class BreakResult(NamedTuple):
    chi2_I: Real
    chi2_II: Real
    chi2_III: Real
    f_I: Real
    f_II: Real
    f_III: Real
    d_I_curvature: Real
    d_II_tan_lambda: Real
    d_II_phi: Real
    d_III_curvature: Real
    d_III_tan_lambda: Real
    d_III_phi: Real


def break_result(group: Group, k: Index, joined: Join, away_from_ends: Real) -> BreakResult:
    units = identity(PARAMETERS)
    pulls, information = jump_information([joined.lever(units[i]) for i in _JUMPS])
    defined = where(away_from_ends > 0.0, 1.0, nan)
    pulls = [defined * pull for pull in pulls]
    chi2, ndf = joined.smoothed.value, group.used - group.parameters

    def constrained(chosen: tuple[int, ...]) -> tuple[Real, Real, Vector]:
        factors = factorise(submatrix(information, chosen))
        wanted = [pulls[i] for i in chosen]
        broken = where(factors.rank() > 0.0, maximum(chi2 - factors.norm(wanted), 0.0), nan)
        jump, covariance = factors.solve(wanted), factors.inverse()
        significances = [jump[i] / sqrt(covariance[i][i]) for i in range(len(chosen))]
        return broken, broken * (ndf / (chi2 * (ndf - factors.rank()))), significances

    chi2_1, f_1, (bend_1,) = constrained((2,))
    chi2_2, f_2, (dip_2, phi_2) = constrained((0, 1))
    chi2_3, f_3, (dip_3, phi_3, bend_3) = constrained((0, 1, 2))
    sign = where(group.media[k].field < 0.0, -1.0, 1.0)  # from the bend to 1/R
    return BreakResult(
        *(chi2_1, chi2_2, chi2_3, f_1, f_2, f_3),
        *(sign * bend_1, dip_2, phi_2, sign * bend_3, dip_3, phi_3),
    )


def write_extremes(group: Group, places: Matrix) -> None:
    """From the node and the hit of each of EXTREMES, a row: the hit, its z, and the fitted states
    before and after the jump."""
    for extreme in loop(len(EXTREMES)):
        which, (node, hit) = extreme.lanes, places[0]
        for i, other in enumerate(places):
            node, hit = where(which >= i, other[0], node), where(which >= i, other[1], hit)
        everything = indicator(which < 1.0)
        angles = indicator(magnitude(which - 1.0) > 0.0)
        bend = indicator(magnitude(which - 2.0) > 0.0)
        free = (everything, everything, bend, angles, angles, everything)

        at = maximum(node, 0.0)
        joined = join(group.forward.picked(at), group.backward.picked(at))
        directions: Matrix = [
            [one * free[i] for one in unit] for i, unit in enumerate(identity(PARAMETERS))
        ]
        pulls, information = jump_information([joined.lever(one) for one in directions])
        jump = factorise(information).solve(pulls)
        reference = group.points.picked(at).state
        before = [ref + by for ref, by in zip(reference, joined.before(jump), strict=True)]
        after = [state + by for state, by in zip(before, jump, strict=True)]
        row = group.track * len(EXTREMES) + which
        group.job.extremes.set_rows(row, [hit, group.nodes.picked(at).z, *before, *after])
