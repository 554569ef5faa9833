"""What matter does to a particle on average, and by how much that fluctuates.

Momenta enter as 1/p, so that every formula holds for a straight track.
"""

from math import log as scalar_log
from typing import NamedTuple

from nomadfit.numerics.elementary import log, sqrt
from nomadfit.numerics.lanes import Real, maximum, minimum, where
from nomadfit.physics.particles import ELECTRON

LN10 = scalar_log(10.0)
HALF_K = 0.307075e-3 / 2  # GeV cm2/mol; K = 4 pi N_A r_e^2 m_e c^2
PLASMA_ENERGY = 28.816e-9  # GeV, times sqrt(rho Z/A)
HIGHLAND_ENERGY = 0.0136  # GeV
GAS_DENSITY = 0.01  # g/cm3; anything thinner counts as a gas
SLOWEST = 0.1  # beta gamma, below which Bethe's formula fails and the particle as good as stops
FASTEST = 1e7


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


class Ionisation(NamedTuple):
    stopping_power: Real  # GeV/cm
    momentum_exponent: Real  # d ln(stopping power) / d ln(p), roughly
    largest_transfer: Real  # GeV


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


def ionisation(particle: Motion, mass: Real, medium: Medium) -> Ionisation:
    """The Bethe-Bloch mean. With the electron's mass it is within 4% of that particle's own."""
    beta_gamma = 1.0 / particle.inverse_beta_gamma
    gamma = beta_gamma * particle.inverse_beta
    beta_squared = 1.0 / particle.inverse_beta_squared
    ratio = ELECTRON.mass / mass
    recoil = 1.0 / (1.0 + ratio * (2.0 * gamma + ratio))
    log_beta_gamma = log(beta_gamma)
    # ln(2 m b^2 g^2 Tmax / I^2), where Tmax = 2 m b^2 g^2 recoil
    logarithm = 2.0 * (scalar_log(2 * ELECTRON.mass) - medium.log_excitation)
    logarithm = logarithm + 4.0 * log_beta_gamma + log(recoil)
    number = logarithm - 2.0 * beta_squared - density_effect(log_beta_gamma, medium)
    return Ionisation(
        stopping_power=medium.xi * particle.inverse_beta_squared * maximum(number, 1.0),
        momentum_exponent=0.15 - 1.9 * (1.0 - beta_squared),
        largest_transfer=2 * ELECTRON.mass * beta_gamma**2 * recoil,
    )


def momentum_ratio(particle: Motion, loss: Real, exponent: Real) -> tuple[Real, Real]:
    """p before over p after a loss of energy, and d(1/p after)/d(1/p before).

    No step takes more than half the momentum: the hits show that the particle got through.
    """
    first_order = minimum(loss * particle.inverse_momentum * particle.inverse_beta, 0.375)
    # Evaluated at the middle of the step, a slow particle loses more than at its start.
    lost = loss * particle.inverse_momentum * (1.0 - 0.5 * exponent * first_order)
    lost = minimum(lost, 1.0)
    squared = 1.0 - lost * (2.0 * particle.inverse_beta - lost)
    ratio = 1.0 / sqrt(maximum(squared, 0.25))
    # The range is what stays fixed: dp1/dp0 is the ratio of dp/dx at the two ends.
    steepening = (ratio - 1.0) * (exponent + 1.0 / particle.inverse_beta_squared - 1.0)
    return ratio, ratio * ratio * (1.0 - steepening)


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
