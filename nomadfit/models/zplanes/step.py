"""One step from plane to plane, linearised: the helix with its material effects."""

from typing import NamedTuple

from nomadfit.models.material_effects import (
    Arrival,
    Crossing,
    ParticleHypothesis,
    ProcessNoise,
    TermsOf,
    energy_loss,
    fluctuations,
)
from nomadfit.models.parameters import State
from nomadfit.models.zplanes.helix import Heading, Jacobian, Pace, Slowing, bending_of, transport
from nomadfit.physics.material import Medium, bethe_terms, motion
from nomadfit.physics.particles import SPEED_OF_LIGHT
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Real, magnitude, where
from nomadfit.simd.stages import next_stage


class Prediction(NamedTuple):
    state: State
    jacobian: Jacobian
    noise: ProcessNoise
    crossing: Crossing


def predict(
    start: State,
    departure: Heading,
    arrival: Heading,
    dz: Real,
    arc: Real,
    medium: Medium,
    hypothesis: ParticleHypothesis,
    has_momentum: Real,
    terms_of: TermsOf = bethe_terms,
) -> Prediction:
    """Follow a particle along an arc. A negative arc goes back in time."""
    q, secant = start.q_over_pt, sqrt(1.0 + start.tan_lambda**2)
    cosine = 1.0 / secant
    inverse_momentum = where(has_momentum > 0.0, magnitude(q) * cosine, hypothesis.inverse_momentum)
    particle = motion(inverse_momentum, hypothesis.mass)
    next_stage()
    loss = energy_loss(particle, arc * secant, medium, hypothesis, terms_of)
    next_stage()
    slowing = Slowing(
        after=q * loss.ratio,
        after_slope=loss.slope,
        mean=q * (1.0 + medium.lever * (loss.ratio - 1.0)),
        mean_slope=1.0 + medium.lever * (loss.slope - 1.0),
    )
    # An arc takes sqrt(sec^2(lambda) + (m q/pT)^2) / c for each cm.
    time = secant * loss.particle.inverse_beta / SPEED_OF_LIGHT
    by_square = 1.0 / (SPEED_OF_LIGHT**2 * time)
    pace = Pace(time, hypothesis.mass**2 * q * by_square, start.tan_lambda * by_square)
    end, jacobian = transport(start, departure, arrival, dz, arc, medium.field, slowing, pace)

    # How far the track moves in x and y on the plane, for a unit kink in phi a unit arc before it.
    swing = start.tan_lambda * arrival.sin * arrival.secant, -arrival.secant
    arriving = Arrival(end.q_over_pt, start.tan_lambda, cosine, *swing, bending_of(medium.field))
    return Prediction(end, jacobian, *fluctuations(loss, arc, arriving, medium, hypothesis))
