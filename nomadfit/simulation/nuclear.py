"""Elastic scattering of hadrons by the strong force: dN/dt falls as exp(-slope t).

On nuclei this is Glauber's optical limit for a Gaussian nucleus, whose only input is the total
cross section on one nucleon. The optical theorem then fixes the slope. The model knows neither the
nucleons' motion, which widens the pion's resonances, nor the real part of the amplitude, so for
pions it only scales the cross section measured on carbon to other nuclei.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import exp1

from nomadfit.detector.model import Floats
from nomadfit.simulation.composition import HBAR_C, Composition

_PER_MOLE = 6.02214e-4  # cm2/mol for one millibarn
_MILLIBARN = 0.1  # fm2
PROTON_SLOPE = 8.0  # 1/GeV^2, typical of the diffraction peak on a free proton

# Momentum in GeV, then in mb the total cross section on a nucleon and the elastic one on a proton.
# Round values, good to some 10%, averaged over the two nucleons and the meson's two charges.
# fmt: off
_ON_NUCLEONS = {
    "pion": (
        (0.05, 3, 2), (0.1, 6, 3), (0.15, 17, 11), (0.2, 48, 37), (0.25, 108, 87),
        (0.29, 136, 111), (0.35, 92, 76), (0.4, 55, 45), (0.5, 31, 22), (0.6, 25, 15),
        (0.72, 30, 14), (0.8, 28, 12), (1.0, 42, 19), (1.2, 35, 14), (1.5, 38, 14), (2, 33, 9.5),
        (3, 30.5, 7), (5, 28, 5.7), (10, 25.7, 4.7), (100, 23.7, 3.3), (1000, 28, 4),
    ),
    "kaon": (
        (0.2, 50, 35), (0.3, 36, 27), (0.5, 25, 19), (0.7, 24, 14), (1.0, 32, 16), (1.5, 25, 9),
        (2, 22.5, 7), (3, 21, 5.2), (5, 20.5, 4), (10, 19.5, 3.3), (100, 19.5, 2.5), (1000, 24, 3),
    ),
    "proton": (
        (0.2, 330, 150), (0.3, 120, 55), (0.4, 63, 33), (0.5, 42, 26), (0.7, 30, 23), (1.0, 31, 24),
        (1.2, 37, 25), (1.5, 43, 24), (2, 45, 21), (3, 43.5, 17), (5, 41.5, 12.7), (10, 40, 10.3),
        (100, 38.7, 7), (1000, 42, 7.5),
    ),
}
# Momentum in GeV and the elastic cross section in mb, rounded from Barashenkov's evaluation
_PIONS_ON_CARBON = (
    (0.08, 60), (0.11, 80), (0.17, 185), (0.22, 260), (0.27, 265), (0.33, 235), (0.42, 195),
    (0.52, 130), (0.62, 90), (0.7, 80), (0.85, 80), (1.1, 90), (2, 90), (3, 80), (5, 70), (10, 63),
    (100, 60),
)
# fmt: on
_CARBON = Composition(z=6, a=12.01, nuclei=1 / 12.01, protons=0)


def on_nuclei(hadron: str, matter: Composition, momentum: Floats) -> tuple[Floats, Floats]:
    """Scatters per g/cm2, and their slope in 1/GeV^2."""
    on_nucleon = _interpolate(_ON_NUCLEONS[hadron], 1, momentum)
    elastic, slope = _optical_limit(matter, on_nucleon)
    if hadron == "pion":
        measured = _interpolate(_PIONS_ON_CARBON, 1, momentum)
        elastic = elastic * measured / _optical_limit(_CARBON, on_nucleon)[0]
    return matter.nuclei * _PER_MOLE * elastic, slope


def on_protons(hadron: str, matter: Composition, momentum: Floats) -> Floats:
    """Scatters per g/cm2 on the material's hydrogen."""
    return matter.protons * _PER_MOLE * _interpolate(_ON_NUCLEONS[hadron], 2, momentum)


def _interpolate(rows: Sequence[Sequence[float]], column: int, momentum: Floats) -> Floats:
    table = np.log(rows)
    return np.exp(np.interp(np.log(momentum), table[:, 0], table[:, column]))


def _optical_limit(matter: Composition, on_nucleon: Floats) -> tuple[Floats, Floats]:
    """The elastic cross section in mb, and its slope."""
    area = np.pi * 2 / 3 * matter.radius**2
    opacity = matter.a * _MILLIBARN * on_nucleon / area
    total = 2 * area * _shadow(opacity / 2)
    elastic = total - area * _shadow(opacity)
    return elastic / _MILLIBARN, total**2 / (16 * np.pi * elastic * HBAR_C**2)


def _shadow(opacity: Floats) -> Floats:
    """The integral of 1 - exp(-opacity exp(-u)) over u from 0 to infinity."""
    return np.euler_gamma + np.log(opacity) + exp1(opacity)
