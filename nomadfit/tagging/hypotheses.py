"""How much likelier each kind of accident on one step makes the hits, than no accident at all.

Every function returns the logarithm of that ratio, averaged over the accident's kinematics.
"""

from math import log as scalar_log
from typing import NamedTuple

from nomadfit.kalman.places import BEND_JUMP, Place
from nomadfit.numerics.control import Carried, loop
from nomadfit.numerics.elementary import exp, log, sqrt
from nomadfit.numerics.lanes import Real, magnitude, maximum, minimum
from nomadfit.numerics.matrices import (
    Matrix,
    Vector,
    add_diagonal,
    add_outer,
    apply,
    congruence,
    dot,
    factorise,
    identity,
    transpose,
)
from nomadfit.numerics.sphere import sphere_mean
from nomadfit.physics.decay import LEAST_BEND, Parent
from nomadfit.physics.matter import HALF_K

LINEARISATIONS = 2
LEAST_SCALE_ERROR = 0.02  # of the parent's momentum, for what the linear model leaves out

# Rutherford's law: kicks above k happen this many GeV^2 / (k beta)^2 times in a radiation length.
RUTHERFORD = 24e-6
ELASTIC_LENGTH = 200.0  # g/cm2 between a hadron's elastic scatters off light nuclei
WRONG_HIT_RATE = 0.01
WRONG_HIT_SPREAD = 10.0  # in sigma; the fit has already dropped those that are far off


class Kick(NamedTuple):
    """One Gaussian of the mixture that describes hard scatters."""

    width: float  # GeV, of the kick in one projection
    recoil: float  # GeV, of the energy that the target takes
    coulomb: float  # its share of Rutherford's law, which the nucleus's size cuts off
    elastic: float  # its share of the elastic scatters


KICK_RATIO = 2.5  # between neighbouring widths
KICKS = (
    Kick(0.004, 0.0, 1.0, 0.0),
    Kick(0.010, 0.0, 1.0, 0.0),
    Kick(0.025, 0.0, 0.9, 0.0),
    Kick(0.085, 0.002, 0.6, 0.85),  # diffraction off a light nucleus
    Kick(0.250, 0.060, 0.1, 0.15),  # off a single proton
)


class Decay(NamedTuple):
    evidence: Real
    inverse_momentum: Real  # the parent's
    momentum_share: Real


def decay(place: Place, mass: Real) -> Decay:
    """The decay's surface of jumps is linearised about the most likely point, and then again."""
    guess = _first_guess(place, mass)
    start = Parent(mass, place.bend_before(guess), place.tan_lambda)
    u = start.direction(guess)
    scale = 1.0 / sqrt(maximum(dot(u, u), 1.0))
    carried = Carried([start.bend, *(scale * part for part in u), 0.0, 0.0, 0.0])
    for _ in loop(LINEARISATIONS):
        bend, *u = carried.get()[:4]
        parent = Parent(mass, bend, place.tan_lambda)
        jump = parent.jump(u)
        size, by_direction = _with_parent_refitted(place, parent.bend, jump.size, jump.by_direction)

        # All jumps grow with the parent's bend, so its error blurs the surface along them.
        pulls, information = place.pulls, place.information
        pulled = apply(information, size)
        left = [pull - by for pull, by in zip(pulls, pulled, strict=True)]
        at_jump = 0.5 * (dot(pulls, size) + dot(left, size))
        blur = minimum(place.bend_variance / parent.bend**2, 0.25) + LEAST_SCALE_ERROR**2
        shrink = 1.0 / (1.0 + blur * dot(pulled, size))
        along = blur * shrink * dot(left, size)
        at_jump = at_jump + 0.5 * (along * dot(left, size) + log(shrink))
        left = [pull - along * by for pull, by in zip(left, pulled, strict=True)]
        curvature = congruence(add_outer(information, pulled, -blur * shrink), by_direction)

        slope, bent = apply(transpose(by_direction), left), apply(curvature, u)
        at_origin = at_jump - dot(slope, u) - 0.5 * dot(bent, u)
        mean = sphere_mean([a + b for a, b in zip(slope, bent, strict=True)], curvature)
        moved = apply(by_direction, [new - old for new, old in zip(mean.centre, u, strict=True)])
        bend = place.bend_before([a + b for a, b in zip(size, moved, strict=True)])
        evidence = place.gain + at_origin + mean.logarithm
        carried.set([bend, *mean.centre, evidence, parent.inverse_momentum, jump.momentum_share])
    return Decay(*carried.get()[4:])


def _first_guess(place: Place, mass: Real) -> Vector:
    """The best jump under a Gaussian prior about as wide as the decay allows."""
    parent = Parent(mass, place.bend, place.tan_lambda)
    loss = 4.0 * (1.0 - parent.centre) / parent.centre
    angle = 3.0 * parent.across / (parent.centre * parent.cos**2)
    priors = [1.0 / angle**2] * 2 + [1.0 / (loss * parent.bend) ** 2]
    return factorise(add_diagonal(place.information, priors)).solve(place.pulls)


def _with_parent_refitted(
    place: Place, bend: Real, size: Vector, by_direction: Matrix
) -> tuple[Vector, Matrix]:
    """A jump changes the best estimate of the parent's bend, and the jump is proportional to it."""
    slopes = (place.bend_by_dip, place.bend_by_phi, place.bend_by_bend)
    feedback = 1.0 / (bend * maximum(1.0 - dot(slopes, size) / bend, 0.3))
    scale = maximum(1.0 + (place.bend_before(size) - bend) * feedback, 0.3)
    response = [feedback * each for each in apply(transpose(by_direction), slopes)]
    refitted = [
        [scale * (own + part * more) for own, more in zip(row, response, strict=True)]
        for row, part in zip(by_direction, size, strict=True)
    ]
    return [scale * part for part in size], refitted


def scatter(place: Place, mass: Real) -> tuple[Real, Real]:
    """A hard scatter, weighted by how often it happens on this step; and how often that is."""
    secant_squared = 1.0 + place.tan_lambda**2
    bend = maximum(magnitude(place.bend), LEAST_BEND)
    inverse_momentum = bend / sqrt(secant_squared)
    inverse_beta_squared = 1.0 + (mass * inverse_momentum) ** 2
    # A kick keeps p, so a change of dip changes the bend.
    mapping = identity(3)
    mapping[BEND_JUMP][0] = place.bend * place.tan_lambda / secant_squared
    pulls = apply(transpose(mapping), place.pulls)
    information = congruence(place.information, mapping)

    coulomb = RUTHERFORD * scalar_log(KICK_RATIO) * place.thickness * inverse_beta_squared
    elastic = place.xi / (0.5 * HALF_K * ELASTIC_LENGTH)
    per_kick = 1.0 / bend**2
    exponents, factors, total = [], [], 0.0 * coulomb
    for kick in KICKS:
        rate = coulomb * (kick.coulomb / kick.width**2) + elastic * kick.elastic
        angle = minimum(kick.width * inverse_momentum, 0.5)
        loss = (kick.recoil * inverse_momentum) ** 2 * inverse_beta_squared + angle**4 + 1e-8
        phi_prior = 1.0 / (angle**2 * secant_squared)
        priors = [phi_prior / secant_squared, phi_prior, per_kick / loss]
        fit = factorise(add_diagonal(information, priors))
        exponents.append(0.5 * fit.norm(pulls))
        factors.append(rate * sqrt(fit.inverse_determinant() * priors[0] * priors[1] * priors[2]))
        total = total + rate
    top = exponents[0]
    for exponent in exponents[1:]:
        top = maximum(top, exponent)
    summed = dot(factors, [exp(exponent - top) for exponent in exponents])
    return place.gain + top + log(maximum(summed, 1e-300)), total


def wrong_hit(place: Place) -> Real:
    """The node's own hit is wrong, weighted by how often a hit is."""
    spread = WRONG_HIT_SPREAD**2
    return 0.5 * (1 - 1 / spread) * place.hit_pull**2 + scalar_log(WRONG_HIT_RATE / spread**0.5)
