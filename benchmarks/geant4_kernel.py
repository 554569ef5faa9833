"""Geant4 without its data sets. Import the bindings from here.

Physics list (the standard constructors, pruned to what needs no data files):

* WentzelVI multiple scattering below 5 mrad and single Coulomb scattering
  above it (Urban for electrons below 100 MeV);
* ionisation with fluctuations and delta rays;
* electron bremsstrahlung with the relativistic model at all energies, and
  positron annihilation;
* bremsstrahlung and pair production by muons and hadrons;
* hadron elastic scattering.
"""

from __future__ import annotations

import ctypes
import os
import tempfile
from pathlib import Path

# This must precede the import: without GEANT4_DATA_DIR the bindings offer to
# download the data sets. An empty nuclide table will do, as no ion is tracked.
DATA_DIR = tempfile.TemporaryDirectory()
Path(DATA_DIR.name, "ENSDFSTATE.dat").touch()
os.environ["GEANT4_DATA_DIR"] = DATA_DIR.name
for _data_set in ("ENSDFSTATE", "LE", "LEVELGAMMA", "PARTICLEXS"):
    os.environ[f"G4{_data_set}DATA"] = DATA_DIR.name

import geant4_pybind as g4  # noqa: E402
from geant4_pybind import GeV, cm, ns  # noqa: E402, F401

MIN_SCATTER_ANGLE = 0.005
ELECTRON, MUON, PION, KAON = 11, 13, 211, 321


def particle(pdg: int) -> g4.G4ParticleDefinition:
    return g4.G4ParticleTable.GetParticleTable().FindParticle(pdg)


class Physics(g4.G4VModularPhysicsList):
    def __init__(self) -> None:
        super().__init__()
        self.RegisterPhysics(g4.G4EmStandardPhysics())
        self.RegisterPhysics(g4.G4DecayPhysics())
        self.RegisterPhysics(g4.G4HadronElasticPhysics())
        parameters = g4.G4EmParameters.Instance()
        parameters.SetMscThetaLimit(MIN_SCATTER_ANGLE)
        parameters.SetGeneralProcessActive(False)
        parameters.SetVerbose(0)


def use_relativistic_bremsstrahlung() -> None:
    """Put the relativistic model in the place of the tabulated one used below 1 GeV.

    Models have no Python bindings, so this calls Geant4's C++ interface directly.
    """
    library = ctypes.CDLL(g4.__file__)
    word = ctypes.c_void_p
    bremsstrahlung_subtype = 3
    model_size = 16384  # an upper bound

    def call(symbol: str, *arguments: int) -> int:
        return ctypes.CFUNCTYPE(word, *[word] * len(arguments))((symbol, library))(*arguments)

    text = ctypes.create_string_buffer(b"eBremRel")
    name = (word * 4)(ctypes.addressof(text), len(text.value))  # laid out as a std::string
    for definition in ("_ZN10G4Electron10DefinitionEv", "_ZN10G4Positron10DefinitionEv"):
        process = call(
            "_ZN14G4PhysListUtil11FindProcessEPK20G4ParticleDefinitioni",
            call(definition),
            bremsstrahlung_subtype,
        )
        model = call("_Znwm", model_size)  # operator new
        call(
            "_ZN25G4eBremsstrahlungRelModelC1EPK20G4ParticleDefinitionRK8G4String",
            model,
            0,
            ctypes.addressof(name),
        )
        call("_ZN20G4VEnergyLossProcess10SetEmModelEP10G4VEmModeli", process, model, 0)


def apply_commands(*commands: str) -> None:
    for command in commands:
        if g4.G4UImanager.GetUIpointer().ApplyCommand(command):
            raise RuntimeError(f"Geant4 rejected the command {command!r}")
