"""How much likelier a two-body decay on one step makes the hits, than no accident at all."""

from typing import NamedTuple

from nomadfit.kalman.jump_likelihood import JumpLikelihood
from nomadfit.physics.decay import LEAST_Q_OVER_PT, DecayJump, Parent, TwoBodies
from nomadfit.simd.control import Carried, loop
from nomadfit.simd.elementary import log, sqrt
from nomadfit.simd.lanes import Real, away_from_zero, clip, magnitude, maximum, minimum, where
from nomadfit.simd.matrices import (
    Matrix,
    Vector,
    add_diagonal,
    add_outer,
    apply,
    congruence,
    dot,
    factorise,
    submatrix,
    transpose,
)
from nomadfit.simd.sphere import sphere_mean

LINEARISATIONS = 2
BOUNDING_SHARE = 0.25  # a daughter that may keep less, as a kaon's may, hardly bounds its parent
# Limits on the relative error of the parent's q/pT: for what the linear model leaves out, and
# to keep the q/pT on its own side of zero.
LEAST_Q_ERROR, LARGEST_Q_ERROR = 0.02, 0.5


class Decay(NamedTuple):
    evidence: Real  # the logarithm of that ratio, averaged over the kinematics
    inverse_momentum: Real  # the parent's
    momentum_share: Real


def decay(step: JumpLikelihood, bodies: TwoBodies) -> Decay:
    """The decay's surface of jumps is linearised about the most likely point, and then again."""
    guess = _first_guess(step, bodies)
    start = Parent(bodies, step.q_before(guess), step.tan_lambda)
    u = start.direction(guess)
    scale = 1.0 / sqrt(maximum(dot(u, u), 1.0))
    carried = Carried([start.q_over_pt, *(scale * part for part in u), 0.0, 0.0, 0.0])
    for _ in loop(LINEARISATIONS):
        q, *u = carried.get()[:4]
        parent = Parent(bodies, q, step.tan_lambda)
        jump = parent.jump(u)
        value, slope, curvature, variance = _expanded(step, parent, jump)
        # Integrate over the parent's q/pT, which is the last of the four variables.
        coupling, free = curvature[3][:3], 1.0 / curvature[3][3]
        q_step = slope[3] * free
        value = value + 0.5 * (slope[3] * q_step + log(free / variance))
        slope = [own - by * q_step for own, by in zip(slope[:3], coupling, strict=True)]
        curvature = add_outer(submatrix(curvature, range(3)), coupling, -free)

        bent = apply(curvature, u)
        at_origin = value - dot(slope, u) - 0.5 * dot(bent, u)
        mean = sphere_mean([a + b for a, b in zip(slope, bent, strict=True)], curvature)
        moved = [new - old for new, old in zip(mean.centre, u, strict=True)]
        q = parent.q_over_pt + clip(
            q_step - free * dot(coupling, moved), 0.5 * magnitude(parent.q_over_pt)
        )
        evidence = step.gain + at_origin + mean.logarithm
        carried.set([q, *mean.centre, evidence, magnitude(q) * parent.cos, jump.momentum_share])
    return Decay(*carried.get()[4:])


def _first_guess(step: JumpLikelihood, bodies: TwoBodies) -> Vector:
    """The best jump under a Gaussian prior about as wide as the decay allows."""
    parent = Parent(bodies, step.q_scale, step.tan_lambda)
    loss = 4.0 * bodies.momentum / parent.centre
    angle = 3.0 * parent.across / (parent.centre * parent.cos**2)
    priors = [1.0 / angle**2] * 2 + [1.0 / (loss * parent.q_over_pt) ** 2]
    dip, phi, change = factorise(add_diagonal(step.information, priors)).solve(step.pulls)
    # If the hits hardly measure the parent, that loss may be more than a decay can bring, and
    # leave it next to straight: too far off for the linearisations to return.
    q = away_from_zero(step.q_before((dip, phi, 0.0)), LEAST_Q_OVER_PT)
    kept, follows = parent.centre - parent.along, maximum(-step.q_by_q, 0.0)
    most = (1.0 - kept) / (kept + (1.0 - kept) * follows)
    return dip, phi, where((kept > BOUNDING_SHARE) & (change / q > most), q * most, change)


def _expanded(
    step: JumpLikelihood, parent: Parent, jump: DecayJump
) -> tuple[Real, Vector, Matrix, Real]:
    """The log likelihood to second order in u and the parent's q/pT; and that q/pT's variance."""
    pulled = apply(step.information, jump.size)
    left = [pull - by for pull, by in zip(step.pulls, pulled, strict=True)]
    value = 0.5 * (dot(step.pulls, jump.size) + dot(left, jump.size))
    columns = transpose(jump.derivatives)

    # For a given jump the hits also measure the parent's q/pT.
    variance = minimum(step.q_variance, (LARGEST_Q_ERROR * parent.q_over_pt) ** 2)
    variance = variance + (LEAST_Q_ERROR * parent.q_over_pt) ** 2
    weight, excess = 1.0 / variance, step.q_before(jump.size) - parent.q_over_pt
    gradient = apply(columns, (step.q_by_dip, step.q_by_phi, step.q_by_q))
    gradient[3] = gradient[3] - 1.0
    slope = [a - weight * excess * b for a, b in zip(apply(columns, left), gradient, strict=True)]
    curvature = add_outer(congruence(step.information, jump.derivatives), gradient, weight)
    return value - 0.5 * weight * excess**2, slope, curvature, variance
