"""How much likelier the other accidents on one step make the hits, than none at all.

Each is a mixture of Gaussian jumps. Kinks that keep the momentum have those of `scatters`. A loss
of momentum is one of a ladder of sizes, and each cause has its own rate and kink on every rung.
"""

from collections.abc import Iterator
from math import log as scalar_log
from math import pi
from typing import NamedTuple

from nomadfit.codes import BreakKind
from nomadfit.kalman.jump_likelihood import JumpLikelihood
from nomadfit.kalman.species import LARGEST_SOFT_PHOTON
from nomadfit.physics.decay import LEAST_Q_OVER_PT, TwoBodies
from nomadfit.physics.material import HALF_K
from nomadfit.physics.particles import ELECTRON
from nomadfit.simd.control import Carried, loop
from nomadfit.simd.elementary import exp, sqrt
from nomadfit.simd.lanes import Real, indicator, magnitude, maximum, minimum, where
from nomadfit.weighing.scatters import (
    ELASTIC_LENGTH,
    INELASTIC_KICK,
    KICK_RATIO,
    LEADING_LENGTH,
    RUTHERFORD,
    Kick,
)

WRONG_HIT_RATE = 0.01
WRONG_HIT_SPREAD = 10.0  # in sigma; the fit has already dropped those that are far off
# A rung is p before over p after, less one. Neighbours overlap at one standard deviation.
LOWEST_RUNG, RUNG_RATIO, RUNGS = 0.03, 2.2, 8
RUNG_WIDTH = (RUNG_RATIO - 1) / (RUNG_RATIO + 1)


class Rung(NamedTuple):
    size: Real
    q: Real  # before the loss
    inverse_momentum: Real
    lost: Real  # the share of the momentum
    span: Real  # of the logarithm of that share, for which the rung stands


class Accident(NamedTuple):
    """A Gaussian jump of the angles and of q/pT, and how often it happens on the step."""

    rate: Real
    angle_variance: Real  # in each projection
    jump: Real
    variance: Real


class Accidents:
    def __init__(self, step: JumpLikelihood, mass: Real, is_hadron: Real) -> None:
        self._step, self._mass, self._is_hadron = step, mass, is_hadron
        self._cos = 1.0 / sqrt(1.0 + step.tan_lambda**2)
        self._grammage = step.xi * (2 / HALF_K)
        # Without its kink, a track's fitted momentum can be far off.
        wanted, factors = step.free_fit(BreakKind.SCATTER)
        q = step.q_before([*factors.solve(wanted), 0.0])
        self._q = where(q > 0.0, 1.0, -1.0) * maximum(magnitude(q), LEAST_Q_OVER_PT)

    def scatter(self, kick: Kick) -> Accident:
        inverse_momentum = magnitude(self._q) * self._cos
        inverse_beta_squared = 1.0 + (self._mass * inverse_momentum) ** 2
        coulomb = RUTHERFORD * scalar_log(KICK_RATIO) * self._step.thickness * inverse_beta_squared
        elastic = self._is_hadron * self._grammage / ELASTIC_LENGTH
        rate = coulomb * (kick.coulomb / kick.width**2) + elastic * kick.elastic
        loss = (kick.recoil * inverse_momentum) ** 2 * inverse_beta_squared + 1e-8
        return Accident(rate, (kick.width * inverse_momentum) ** 2, 0.0, loss * self._q**2)

    def rungs(self) -> Iterator[Rung]:
        carried = Carried([LOWEST_RUNG])
        for _ in loop(RUNGS):
            (size,) = carried.get()
            carried.set([size * RUNG_RATIO])
            # The hits before a loss have less curvature than the whole track.
            q, kept = self._q / maximum(1.0 - size * self._step.q_by_q, 0.5), 1.0 / (1.0 + size)
            yield Rung(
                size, q, magnitude(q) * self._cos, size * kept, scalar_log(RUNG_RATIO) * kept
            )

    def delta_ray(self, rung: Rung) -> Accident:
        """Transfers T come at the rate xi (1 - beta^2 T / Tmax) / (beta T)^2."""
        inverse_beta_gamma = self._mass * rung.inverse_momentum
        inverse_beta = sqrt(1.0 + inverse_beta_gamma**2)
        ratio = ELECTRON.mass / self._mass
        recoil = inverse_beta_gamma * (1.0 + ratio**2) + 2.0 * ratio * inverse_beta
        transfer = rung.lost / (rung.inverse_momentum * inverse_beta)
        share = minimum(transfer * inverse_beta_gamma * recoil / (2 * ELECTRON.mass), 1.0)
        rate = self._step.xi * (inverse_beta**2 - share) * rung.span / transfer
        kick_squared = ELECTRON.mass * transfer * (1.0 - share)  # in one projection
        return _loss(rate * indicator(share < 1.0), kick_squared, rung)

    def hard_loss(self, rung: Rung, is_electron: Real) -> Accident:
        """A photon, or an interaction whose leading particle keeps any share of p alike."""
        v = rung.lost
        photons = is_electron * indicator(v > LARGEST_SOFT_PHOTON) * self._step.thickness
        interactions = self._is_hadron * self._grammage / LEADING_LENGTH
        rate = (photons * (4 / 3 * (1.0 - v) + v * v) + interactions * v) * rung.span
        kick = where(is_electron > 0.0, ELECTRON.mass, INELASTIC_KICK)
        return _loss(rate, kick**2, rung)


def three_bodies(rung: Rung, typical: TwoBodies) -> Accident:
    """The daughter's momentum at rest is taken as a Gaussian, with the typical one's rms."""
    variance = typical.momentum**2 / 3
    weight = 1.0 / (variance * (1.0 + (typical.mass * rung.inverse_momentum) ** 2))
    density = exp(-0.5 * (1.0 - rung.lost - typical.energy) ** 2 * weight) * sqrt(weight / (2 * pi))
    return _loss(density * rung.span * rung.lost, variance * typical.mass**2, rung)


def _loss(rate: Real, kick_squared: Real, rung: Rung) -> Accident:
    jump, after = rung.size * rung.q, rung.inverse_momentum * (1.0 + rung.size)
    return Accident(rate, kick_squared * after**2 + 1e-12, jump, (RUNG_WIDTH * jump) ** 2)


def wrong_hit(step: JumpLikelihood) -> Real:
    """The node's own hit is wrong: the logarithm of the ratio, times how often a hit is."""
    spread = WRONG_HIT_SPREAD**2
    return 0.5 * (1 - 1 / spread) * step.hit_pull**2 + scalar_log(WRONG_HIT_RATE / spread**0.5)
