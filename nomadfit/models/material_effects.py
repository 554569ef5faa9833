"""What the material of one step does to a track: its mean loss, and the process noise."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from nomadfit.physics import material
from nomadfit.physics.material import BetheTerms, Medium, Motion
from nomadfit.simd.lanes import Real, magnitude
from nomadfit.simd.matrices import Vector

KINKS, OFFSETS, LOSS = range(2), range(2, 4), range(4, 5)  # among a step's shifts

TermsOf = Callable[[Motion, Real], BetheTerms]  # as `bethe_terms`


class ParticleHypothesis(NamedTuple):
    """The fit follows the rigidity, p over the charge. So masses, momenta and energies in it are
    those of one unit of charge, which has the particle's own speed and bending."""

    mass: Real
    daughter_mass: Real  # after a break of the decay kind
    inverse_momentum: Real  # assumed for a track whose own is not measured
    radiated_mean: Real  # relative energy loss in a radiation length
    radiated_variance: Real
    charge: Real = 1.0
    scattering: Real = 1.0  # a factor on Highland's variance

    def take(self, tracks: Any) -> "ParticleHypothesis":
        """If each number is an array, with an entry a track."""
        columns: Any = self
        return ParticleHypothesis(*(column[tracks] for column in columns))


class EnergyLoss(NamedTuple):
    particle: Motion
    path: Real
    thickness: Real  # x / X0
    ratio: Real  # of the momentum before the step to that after it
    slope: Real  # d(q/p after) / d(q/p before)
    largest_transfer: Real


class ProcessNoise(NamedTuple):
    """Five independent shifts at the step's end: two kinks, two offsets and a loss of energy."""

    lever: Real  # arc from the kinks to the end of the step
    swing_x: Real  # shift at the next node, for a unit kink in phi and a unit lever
    swing_y: Real
    q_over_pt_by_dip: Real  # a kink keeps p, so it changes pT
    turn_by_q_over_pt: Real
    offset_x: Real  # direction of the offset that goes with phi
    offset_y: Real
    phi_variance: Real
    dip_variance: Real
    offset_variance: Real
    x_variance: Real
    q_over_pt_variance: Real

    def shifts(self) -> Iterator[tuple[Vector, Real]]:
        """Each direction in the parameters, with its variance."""
        x, y = self.lever * self.swing_x, self.lever * self.swing_y
        turn = self.turn_by_q_over_pt
        yield (x, y, 0.0, 0.0, 1.0, 0.0), self.phi_variance
        yield (self.lever, 0.0, self.q_over_pt_by_dip, 1.0, 0.0, 0.0), self.dip_variance
        yield (self.offset_x, self.offset_y, 0.0, 0.0, 0.0, 0.0), self.offset_variance
        yield (1.0, 0.0, 0.0, 0.0, 0.0, 0.0), self.x_variance
        yield (0.0, 0.5 * turn * y, 1.0, 0.0, turn, 0.0), self.q_over_pt_variance


class Crossing(NamedTuple):
    """What a step goes through. Its noise is final only once the whole track's sums are known."""

    arc: Real  # the path as projected on the bending plane
    path: Real
    thickness: Real  # x / X0
    xi: Real  # GeV, for a unit charge
    inverse_beta_squared: Real
    straggling: Real  # variance of q/pT, for each GeV of cutoff
    largest_transfer: Real


class Sheets(NamedTuple):
    """The thin surfaces of a step. The hits around them see their kink by itself, so Highland's
    logarithm takes their own thickness, and not the whole track's as for bulk material."""

    share: Real = 0.0  # of the step's radiation lengths
    factor: Real = 0.0  # Highland's, on their variance

    def highland(self, whole: Real) -> Real:
        return whole + self.share * (self.factor - whole)


class Arrival(NamedTuple):
    """How a step ends, in the frame of its last node."""

    q_over_pt: Real
    tan_lambda: Real
    cos_lambda: Real
    swing_x: Real
    swing_y: Real
    bending: Real  # 1/R for a unit q/pT


def energy_loss(
    particle: Motion,
    path: Real,
    medium: Medium,
    hypothesis: ParticleHypothesis,
    terms_of: TermsOf = material.bethe_terms,
) -> EnergyLoss:
    """A negative path goes back in time."""
    terms = terms_of(particle, hypothesis.mass)
    ionisation = material.ionisation(particle, terms, medium)
    lost = ionisation.stopping_power * path * hypothesis.charge  # z^2 in all
    ratio, slope = material.momentum_ratio(particle, lost, ionisation.momentum_exponent)
    radiated = hypothesis.radiated_mean * path * medium.inverse_x0
    growth = 1.0 + radiated * (1.0 + 0.5 * radiated)
    thickness = magnitude(path) * medium.inverse_x0
    return EnergyLoss(
        particle, path, thickness, ratio * growth, slope * growth, terms.largest_transfer
    )


def fluctuations(
    loss: EnergyLoss, arc: Real, end: Arrival, medium: Medium, hypothesis: ParticleHypothesis
) -> tuple[ProcessNoise, Crossing]:
    particle, secant_squared = loss.particle, 1.0 + end.tan_lambda**2
    scattering = material.scattering_variance(particle, loss.thickness)
    phi_variance = scattering * loss.ratio * secant_squared
    spread = medium.spread * arc * arc
    # The last term admits that a step which takes much of the momentum is not exact.
    lost = hypothesis.radiated_variance * loss.thickness + (loss.ratio - 1.0) ** 4
    noise = ProcessNoise(
        lever=medium.lever * arc,
        swing_x=end.swing_x,
        swing_y=end.swing_y,
        q_over_pt_by_dip=end.q_over_pt * end.tan_lambda * end.cos_lambda * end.cos_lambda,
        turn_by_q_over_pt=end.bending * medium.lever * arc,
        offset_x=end.swing_x,
        offset_y=end.swing_y,
        phi_variance=phi_variance,
        dip_variance=phi_variance * secant_squared,
        offset_variance=phi_variance * spread,
        x_variance=phi_variance * secant_squared * spread,
        q_over_pt_variance=end.q_over_pt**2 * lost,
    )
    xi = medium.xi * magnitude(loss.path) * particle.inverse_beta_squared
    by_energy = end.q_over_pt * particle.inverse_momentum * particle.inverse_beta
    crossing = Crossing(
        arc=arc,
        path=loss.path,
        thickness=loss.thickness,
        xi=xi,
        inverse_beta_squared=particle.inverse_beta_squared,
        straggling=xi * by_energy**2,
        largest_transfer=loss.largest_transfer,
    )
    return noise, crossing


def completed(
    noise: ProcessNoise, crossing: Crossing, highland: Real, whole_xi: Real
) -> ProcessNoise:
    """Apply the two factors that belong to the whole track."""
    cutoff = material.straggling_cutoff(crossing.largest_transfer, whole_xi)
    return noise._replace(
        phi_variance=noise.phi_variance * highland,
        dip_variance=noise.dip_variance * highland,
        offset_variance=noise.offset_variance * highland,
        x_variance=noise.x_variance * highland,
        q_over_pt_variance=noise.q_over_pt_variance + crossing.straggling * cutoff,
    )
