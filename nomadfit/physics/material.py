"""What matter does to a particle on average, and by how much that fluctuates.

Momenta enter as 1/p, so that every formula holds for a straight track.
"""

from math import log as scalar_log
from typing import NamedTuple

from nomadfit.physics.particles import ELECTRON
from nomadfit.simd.elementary import log, sqrt
from nomadfit.simd.lanes import Real, clip, maximum, minimum, where

LN10 = scalar_log(10.0)
HALF_K = 0.307075e-3 / 2  # GeV cm2/mol; K = 4 pi N_A r_e^2 m_e c^2
PLASMA_ENERGY = 28.816e-9  # GeV, times sqrt(rho Z/A)
HIGHLAND_ENERGY = 0.0136  # GeV
GAS_DENSITY = 0.01  # g/cm3; anything thinner counts as a gas
SLOWEST = 0.1  # beta gamma, below which Bethe's formula fails and the particle as good as stops
FASTEST = 1e7
LOWEST_MOMENTUM = 1e-3  # GeV, for any particle
LARGEST_SHARE = 0.35  # of the momentum in one step, to first order


class Medium(NamedTuple):
    """Field and matter, averaged along one step."""

    field: Real  # T
    inverse_x0: Real  # 1/cm
    lever: Real  # from the scatterers' centre to the step's end, over the step's length
    spread: Real  # variance of the scatterers' place, over the step's length squared
    xi: Real  # GeV/cm: (K/2) rho Z/A
    log_excitation: Real  # ln(I / GeV)
    plasma_term: Real  # Sternheimer's C = 1 + 2 ln(I / plasma energy)
    asymptote: Real  # Sternheimer's x1: log10(beta gamma) beyond which delta is a straight line


class Motion(NamedTuple):
    inverse_momentum: Real
    inverse_beta_gamma: Real
    inverse_beta_squared: Real
    inverse_beta: Real


class BetheTerms(NamedTuple):
    """The parts of Bethe's formula that depend on the particle alone."""

    log_beta_gamma: Real
    number: Real  # the bracket, without the excitation energy and the density effect
    rise: Real  # its derivative by ln(p), roughly
    slowness: Real  # 1 - beta^2
    largest_transfer: Real  # GeV


class Ionisation(NamedTuple):
    stopping_power: Real  # GeV/cm
    momentum_exponent: Real  # d ln(stopping power) / d ln(p), roughly


def material_constants(
    density: float, z_over_a: float, excitation_ev: float
) -> tuple[float, float, float, float]:
    """A material's last four numbers in `Medium`, by the rules of Sternheimer and Peierls."""
    excitation = excitation_ev * 1e-9
    plasma_term = 1 + 2 * scalar_log(excitation / (PLASMA_ENERGY * (density * z_over_a) ** 0.5))
    if density < GAS_DENSITY:
        asymptote = 4.0 if plasma_term < 12.25 else 5.0
    else:
        asymptote = 2.0 if excitation_ev < 100 else 3.0
    return HALF_K * z_over_a * density, scalar_log(excitation), plasma_term, asymptote


def motion(inverse_momentum: Real, mass: Real) -> Motion:
    inverse_beta_gamma = minimum(maximum(mass * inverse_momentum, 1 / FASTEST), 1 / SLOWEST)
    squared = 1.0 + inverse_beta_gamma**2
    return Motion(inverse_momentum, inverse_beta_gamma, squared, sqrt(squared))


def density_effect(log_beta_gamma: Real, medium: Medium) -> Real:
    """Sternheimer's delta. One line gives the onset x0 of all his classes of material."""
    x, x1 = log_beta_gamma / LN10, medium.asymptote
    x0 = minimum(maximum(0.326 * medium.plasma_term - 0.5 * x1, 0.2), x1 - 0.1)
    below_asymptote = (maximum(x1 - x, 0.0) / (x1 - x0)) ** 3
    excess = (medium.plasma_term - 2 * LN10 * x0) * below_asymptote
    return where(x > x0, maximum(2.0 * log_beta_gamma - medium.plasma_term + excess, 0.0), 0.0)


def bethe_terms(particle: Motion, mass: Real) -> BetheTerms:
    beta_gamma = 1.0 / particle.inverse_beta_gamma
    gamma = beta_gamma * particle.inverse_beta
    beta_squared = 1.0 / particle.inverse_beta_squared
    ratio, slowness = ELECTRON.mass / mass, 1.0 - beta_squared
    inverse_recoil = 1.0 + ratio * (2.0 * gamma + ratio)
    log_beta_gamma = -log(particle.inverse_beta_gamma)  # which need not wait for the division
    # ln(2 m b^2 g^2 Tmax), where Tmax = 2 m b^2 g^2 recoil
    logarithm = 2.0 * scalar_log(2 * ELECTRON.mass) + 4.0 * log_beta_gamma - log(inverse_recoil)
    return BetheTerms(
        log_beta_gamma=log_beta_gamma,
        number=logarithm - 2.0 * beta_squared,
        rise=4.0 - 4.0 * beta_squared * slowness - 2.0 * beta_squared**4,  # the last is delta's
        slowness=slowness,
        largest_transfer=2 * ELECTRON.mass * beta_gamma**2 / inverse_recoil,
    )


def ionisation(particle: Motion, terms: BetheTerms, medium: Medium) -> Ionisation:
    """The Bethe-Bloch mean. With the electron's mass it is within 4% of that particle's own."""
    number = terms.number - 2.0 * medium.log_excitation
    number = maximum(number - density_effect(terms.log_beta_gamma, medium), 4.0)
    return Ionisation(
        stopping_power=medium.xi * particle.inverse_beta_squared * number,
        momentum_exponent=terms.rise / number - 2.0 * terms.slowness,
    )


def momentum_ratio(particle: Motion, loss: Real, exponent: Real) -> tuple[Real, Real]:
    """p before over p after a step, and d(1/p after)/d(1/p before).

    `loss` is the energy that the step would take at the initial rate. With dp/dx a power -n of p,
    the ratio is (1 - (n + 1) f)^(-1 / (n + 1)), where f is the first-order share of p that is lost.
    This is its series, which stays finite: the hits show that the particle got through.
    """
    slowness = 1.0 - 1.0 / particle.inverse_beta_squared
    power = slowness - exponent
    share = loss * particle.inverse_momentum * particle.inverse_beta
    share = clip(share, LARGEST_SHARE)
    saturation = (share / LARGEST_SHARE) ** 4  # levels off smoothly, or the iterations would swing
    f = share * (1.0 - 0.2 * saturation)
    second = 0.5 * (power + 2.0)
    third = second * (2.0 * power + 3.0) / 3.0
    ratio = 1.0 + f * (1.0 + f * (second + f * third))
    by_share = share * (1.0 - saturation) * (1.0 + f * (2.0 * second + 3.0 * f * third))
    return ratio, ratio + (power + 1.0) * by_share


def scattering_variance(particle: Motion, thickness: Real) -> Real:
    """Of one projected angle after a thickness in radiation lengths, without the logarithm."""
    return (HIGHLAND_ENERGY * particle.inverse_momentum) ** 2 * (
        particle.inverse_beta_squared * thickness
    )


def highland_factor(whole_thickness: Real) -> Real:
    """On the variance. It takes the whole track's x / (X0 beta^2), so slicing cannot change it."""
    return (1.0 + 0.038 * log(minimum(maximum(whole_thickness, 1e-5), 100.0))) ** 2


def straggling_cutoff(largest_transfer: Real, whole_xi: Real) -> Real:
    """The energy variance is xi times this. Collisions that under a tenth of tracks suffer are
    left out: they are breaks, and counting them would widen the errors of all the other tracks."""
    return minimum(largest_transfer, 10.0 * whole_xi)


def radiation(largest_fraction: float) -> tuple[float, float]:
    """Mean and variance of an electron's relative loss in one radiation length, from photons that
    take up to this fraction v of its energy. The spectrum is (4/3 - 4v/3 + v^2) / v."""
    v = largest_fraction
    return 4 * v / 3 - 2 * v**2 / 3 + v**3 / 3, 2 * v**2 / 3 - 4 * v**3 / 9 + v**4 / 4
