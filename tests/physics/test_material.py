"""Energy loss, scattering and radiation against independent values.

The stopping powers are Geant4 11.4's, as benchmarks/geant4_matter.py prints them.
"""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from nomadfit.models.held_terms import LARGEST_DRIFT
from nomadfit.physics import material
from nomadfit.physics.particles import MUON, PROTON

# density, Z/A, I in eV, and the least stopping power in MeV cm2/g
MATERIALS = {
    "water": (1.0, 0.55509, 79.7, 1.989),
    "silicon": (2.329, 0.49848, 173.0, 1.665),
    "iron": (7.874, 0.46557, 286.0, 1.451),
    "lead": (11.35, 0.39575, 823.0, 1.118),
    "argon": (1.662e-3, 0.45059, 188.0, 1.520),
}


def medium(name):
    return material.Medium(0, 0, 0, 0, *material.material_constants(*MATERIALS[name][:3]))


def stopping_power(name, particle, momentum):
    motion = material.motion(1 / momentum, particle.mass)
    power = material.ionisation(
        motion, material.bethe_terms(motion, particle.mass), medium(name)
    ).stopping_power
    return 1e3 * power / MATERIALS[name][0]


def momentum_of(particle, kinetic):
    return np.sqrt(kinetic * (kinetic + 2 * particle.mass))


@pytest.mark.parametrize("name", MATERIALS)
def test_minimum_ionisation(name):
    least = stopping_power(name, MUON, np.geomspace(0.1, 2, 200)).min()
    assert least == pytest.approx(MATERIALS[name][3], rel=0.025)


@pytest.mark.parametrize(("kinetic", "expected"), [(0.01, 45.46), (0.1, 7.256), (1.0, 2.206)])
def test_protons_in_water(kinetic, expected):
    power = stopping_power("water", PROTON, momentum_of(PROTON, kinetic))
    assert power == pytest.approx(expected, rel=0.02)


def test_the_density_effect_tames_the_relativistic_rise():
    assert stopping_power("iron", MUON, 100.0) == pytest.approx(2.163, rel=0.02)


@pytest.mark.parametrize("momentum", [0.08, 0.3, 5.0])
def test_one_step_against_the_integrated_loss(momentum):
    def slowing(_, energy):
        return -1e-3 * stopping_power("water", MUON, np.sqrt(energy**2 - MUON.mass**2))

    energy = solve_ivp(slowing, (0, 1.0), [np.hypot(momentum, MUON.mass)], rtol=1e-10).y[0, -1]
    motion = material.motion(1 / momentum, MUON.mass)
    loss = material.ionisation(motion, material.bethe_terms(motion, MUON.mass), medium("water"))
    ratio, _ = material.momentum_ratio(motion, loss.stopping_power, loss.momentum_exponent)
    assert ratio - 1 == pytest.approx(momentum / np.sqrt(energy**2 - MUON.mass**2) - 1, rel=0.01)


def test_highland_angle():
    fast = material.motion(1 / 2.0, 1e-6)
    angle = np.sqrt(material.scattering_variance(fast, 0.01) * material.highland_factor(0.01))
    assert angle == pytest.approx(0.561e-3, rel=1e-3)


@pytest.mark.parametrize("largest", [0.15, 1.0])
def test_radiation_moments_of_the_photon_spectrum(largest):
    def moment(power):
        return quad(lambda v: v**power * (4 / 3 - 4 * v / 3 + v * v) / v, 0, largest)[0]

    assert material.radiation(largest) == pytest.approx((moment(1), moment(2)))


@pytest.mark.parametrize("momentum", [0.03, 0.3, 3.0, 300.0])
def test_held_terms_keep_the_mean_loss_within_a_thousandth(momentum):
    then, now = (material.motion(by / momentum, MUON.mass) for by in (1, 1 + LARGEST_DRIFT))
    held, exact = (
        material.ionisation(now, material.bethe_terms(at, MUON.mass), medium("water"))
        for at in (then, now)
    )
    assert held.stopping_power == pytest.approx(exact.stopping_power, rel=1e-3)
