"""How the two filters disagree at a node, from which every kind of break is fitted.

A jump d of the state after the node lowers the chi-square by 2 r.d - d^T N d.
"""

from nomadfit.kalman.smoother import jump_information, smooth
from nomadfit.kalman.sweep import Workspace
from nomadfit.models.parameters import PARAMETERS, Q_OVER_PT, T
from nomadfit.simd.control import Index, loop
from nomadfit.simd.lanes import Real
from nomadfit.simd.matrices import Matrix, Vector, dot, identity, submatrix


def find_mismatches(work: Workspace) -> None:
    """Fills `mismatches`, with r in the last row of N, and `q_by_jump`."""
    units = identity(PARAMETERS)
    units[T][T] = 0.0  # no break delays the particle
    for k in loop(work.length):
        smoothed = smooth(work.forward[k], work.backward[k])
        smoothed = smoothed._replace(best=smoothed.best._replace(position=work.corrections[k]))
        directions = [smoothed.jump(unit) for unit in units]
        pulls, information = jump_information(directions)
        work.mismatches[k] = [
            *([*row, r] for row, r in zip(information, pulls, strict=True)),
            [*pulls, 0.0],
        ]
        factors = smoothed.best.factors
        by_q = factors.forward(units[Q_OVER_PT])
        scaled = factors.scaled(by_q)
        work.q_by_jump[k] = [
            *(-dot(scaled, each.backward) for each in directions),
            dot(scaled, by_q),
        ]


def mismatch_at(work: Workspace, k: Index) -> tuple[Vector, Matrix]:
    """r and N."""
    form = work.mismatches[k]
    return form[-1][:-1], submatrix(form, range(PARAMETERS))


def q_response(work: Workspace, k: Index) -> tuple[Vector, Real]:
    """How a jump moves the estimate of q/pT before it, and the variance of that estimate."""
    *by_jump, variance = (work.has_momentum * each for each in work.q_by_jump[k])
    return by_jump, variance
