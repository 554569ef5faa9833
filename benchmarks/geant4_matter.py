"""Print Geant4's stopping powers.

    python benchmarks/geant4_matter.py

These are the source of the expected values in `tests/physics/test_material.py`. Needs what
`geant4_samples.py` needs. The classes have no Python bindings, so this calls Geant4's C++ interface
directly.
"""

import ctypes
import os
import sys
from ctypes import c_double, c_void_p

import numpy as np
from geant4_kernel import g4

MUON_MASS = 0.105658
MATERIALS = ("WATER", "Si", "Fe", "Pb", "Ar")
OBJECT_SIZE = 16384  # an upper bound
LIBRARY = ctypes.CDLL(g4.__file__)


def call(symbol: str, *arguments: object, result: type = c_void_p) -> float:
    kinds = [c_double if isinstance(value, float) else c_void_p for value in arguments]
    return ctypes.CFUNCTYPE(result, *kinds)((symbol, LIBRARY))(*arguments)


def particle(name: str) -> float:
    return call(f"_ZN{len(name) + 2}G4{name}10DefinitionEv")


def string(text: bytes) -> ctypes.Array:
    """Laid out as a std::string."""
    return (ctypes.c_char_p * 4)(text, len(text))


def kinetic(momentum: float) -> float:
    return float(np.hypot(momentum, MUON_MASS) - MUON_MASS) * g4.GeV


def stopping_power(material: str, projectile: str, energy: float) -> float:
    """Of ionisation, in MeV cm2/g."""
    built = g4.G4NistManager.Instance().FindOrBuildMaterial(f"G4_{material}")
    matter = call("_ZN10G4Material11GetMaterialERK8G4Stringb", string(f"G4_{material}".encode()), 1)
    model, definition = call("_Znwm", OBJECT_SIZE), particle(projectile)
    kind = "_ZN17G4BetheBlochModel"
    call(f"{kind}C1EPK20G4ParticleDefinitionRK8G4String", model, definition, string(b"BetheBloch"))
    no_cuts = (c_void_p * 8)()
    call(f"{kind}10InitialiseEPK20G4ParticleDefinitionRK12G4DataVector", model, definition, no_cuts)
    symbol = f"{kind}20ComputeDEDXPerVolumeEPK10G4MaterialPK20G4ParticleDefinitiondd"
    loss = call(symbol, model, matter, definition, energy, energy, result=c_double)
    return loss / built.GetDensity() / (g4.MeV * g4.cm2 / g4.g)


def main() -> None:
    print("stopping powers in MeV cm2/g")
    for material in MATERIALS:
        energies = (kinetic(p) for p in np.geomspace(0.2, 0.6, 40))
        least = min(stopping_power(material, "MuonPlus", energy) for energy in energies)
        print(f"least of a muon in {material}: {least:.4g}")
    for energy in (0.01, 0.1, 1.0):
        power = stopping_power("WATER", "Proton", energy * g4.GeV)
        print(f"proton of {energy} GeV kinetic in WATER: {power:.4g}")
    print(f"muon of 100 GeV in Fe: {stopping_power('Fe', 'MuonPlus', kinetic(100)):.4g}")


if __name__ == "__main__":
    main()
    sys.stdout.flush()
    os._exit(0)  # Geant4 would free the objects that were made here behind its back
