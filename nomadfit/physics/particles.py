"""The particles that can be fitted and simulated. Values are the Particle Data Group's."""

from dataclasses import dataclass
from math import inf

SPEED_OF_LIGHT = 29.9792458  # cm/ns
CURVATURE_PER_TESLA = 0.00299792458  # 1/R in 1/cm at 1 GeV and 1 T


@dataclass(frozen=True)
class Particle:
    name: str
    pdg: int  # of the positive particle
    mass: float  # GeV
    decay_length: float = inf  # c tau in cm; finite only where the decay to mu nu is modelled
    is_hadron: bool = False

    @property
    def decays(self) -> bool:
        return self.decay_length < inf


ELECTRON = Particle("electron", -11, 0.00051099895)
MUON = Particle("muon", -13, 0.1056583755)
PION = Particle("pion", 211, 0.13957039, 780.45, is_hadron=True)
KAON = Particle("kaon", 321, 0.493677, 371.1, is_hadron=True)
PROTON = Particle("proton", 2212, 0.93827208816, is_hadron=True)

PARTICLES = {particle.name: particle for particle in (PION, MUON, KAON, ELECTRON, PROTON)}
