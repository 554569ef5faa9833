"""The break fit for searches and for Bayes factors: a jump anywhere on one step.

The paper's fits put a break at a hit. A real one lies between two, and its kink then also offsets
the track at the next node. So the jump is placed in the middle of the step, and its true place
along the step is integrated out as a Gaussian.
"""

from nomadfit.codes import BreakKind
from nomadfit.kalman.filters import inverse_step
from nomadfit.kalman.jump_likelihood import (
    DIP_JUMP,
    JUMPS,
    PHI_JUMP,
    Q_JUMP,
    JumpLikelihood,
    free_fit,
)
from nomadfit.kalman.mismatch import mismatch_at, q_response
from nomadfit.kalman.sweep import Workspace
from nomadfit.models.parameters import PARAMETERS
from nomadfit.simd.control import Index
from nomadfit.simd.elementary import log, sqrt
from nomadfit.simd.lanes import Real, clip, magnitude, maximum, minimum, where
from nomadfit.simd.matrices import (
    Vector,
    add_outer,
    apply,
    congruence,
    dot,
    pack,
    submatrix,
    transpose,
)

LEAST_PLACE_ERROR = 0.04  # of the step, which is taken to be straight on both sides of a kink
UNIFORM_INFORMATION = 12.0  # one over the variance of a uniform share of the step


def jump_likelihood(work: Workspace, k: Index, hit_pull: Real, allowed: Real) -> JumpLikelihood:
    crossing, noise, (kind, is_free) = work.crossings[k], work.noises[k], work.breaks[k]
    before, after, *_ = work.model.kink(k, work.offsets[k])
    half, has_momentum = 0.5 * crossing.arc, work.has_momentum
    turn = work.model.bending(k) * half * has_momentum
    back = submatrix(inverse_step(work, k), range(PARAMETERS))

    def shifted(x: Real, y: Real, q: Real = 0.0, dip: Real = 0.0, phi: Real = 0.0) -> Vector:
        """From a shift at the end of the step."""
        return apply(back, (x, y, q, dip, phi, 0.0))

    directions = [
        shifted(half, 0.0, dip=1.0),
        shifted(half * noise.swing_x, half * noise.swing_y, phi=1.0),
        shifted(0.0, 0.5 * turn * half * noise.swing_y, q=has_momentum, phi=turn),
    ]
    every_pull, whole = mismatch_at(work, k)
    pulls, information = apply(directions, every_pull), congruence(whole, transpose(directions))
    assumed = -work.hypothesis.inverse_momentum * sqrt(1.0 + before.tan_lambda**2)
    q = where(has_momentum > 0.0, before.q_over_pt + work.corrections[k].q_over_pt, assumed)
    q_scale = maximum(magnitude(before.q_over_pt), magnitude(after.q_over_pt)) * has_momentum
    wanted, factors = free_fit(pulls, information, q_scale, JUMPS[BreakKind.DECAY])
    dip, phi, _ = factors.solve(wanted)

    remembered = kind * (1.0 - is_free) > BreakKind.PHOTON.value
    delay = shifted(
        -where(remembered, noise.offset_x, crossing.arc * (dip + noise.swing_x * phi)),
        -where(remembered, noise.offset_y, crossing.arc * noise.swing_y * phi),
    )
    delayed, delay_pull = apply(whole, delay), dot(delay, every_pull)
    coupling = apply(directions, delayed)
    variance = 1.0 / (UNIFORM_INFORMATION + maximum(dot(delay, delayed), 0.0))
    pulls = [pull - by * delay_pull * variance for pull, by in zip(pulls, coupling, strict=True)]
    information = add_outer(information, coupling, -variance)
    wanted, factors = free_fit(pulls, information, q_scale, JUMPS[BreakKind.DECAY])
    share = 0.5 + clip((delay_pull - dot(coupling, factors.solve(wanted))) * variance, 0.5)

    # The estimate of q/pT before the break follows the jump, and the best delay for that jump.
    response, q_variance = q_response(work, k)
    by_delay = dot(response, delay)
    by_jump = [
        dot(response, each) - by_delay * variance * by
        for each, by in zip(directions, coupling, strict=True)
    ]
    unknown_jump = variance * (1.0 + variance * factors.norm(coupling))  # which blurs the place
    s, ds = work.model.extent(k)
    found = JumpLikelihood._make([*pulls, *pack(information), *[0.0] * 15])._replace(
        gain=0.5 * (delay_pull**2 * variance + log(UNIFORM_INFORMATION * variance)),
        s=s + share * ds,
        s_variance=(minimum(unknown_jump, 1 / UNIFORM_INFORMATION) + LEAST_PLACE_ERROR**2)
        * ds
        * ds,
        q=q + by_delay * variance * delay_pull,
        q_by_dip=by_jump[DIP_JUMP],
        q_by_phi=by_jump[PHI_JUMP],
        q_by_q=by_jump[Q_JUMP],
        q_variance=q_variance + by_delay**2 * variance,
        tan_lambda=before.tan_lambda,
        path=crossing.path * allowed,
        thickness=crossing.thickness,
        xi=crossing.xi / crossing.inverse_beta_squared,
        hit_pull=hit_pull,
        q_scale=q_scale,
    )
    return found._replace(free_drop=found.chi2_drop(BreakKind.DECAY))
