"""Hadrons on thin targets in Geant4's FTFP_BERT, beside nomadfit's simulator.

    python benchmarks/geant4_hadrons.py            # the comparison
    python benchmarks/geant4_hadrons.py --tables   # the numbers in simulation/cross_sections.py

Needs what `geant4_samples.py` needs. Each particle is followed to its first hadronic collision.
"""

import argparse
import os
import sys
from ctypes import c_double
from pathlib import Path

import geant4_kernel as kernel
import geant4_tracking as tracking
import numpy as np
from geant4_kernel import GeV, cm, g4
from geant4_matter import OBJECT_SIZE, call, particle, string

from nomadfit.detector.loading import parse_detector
from nomadfit.physics.particles import particle_named
from nomadfit.simulation.composition import Composition
from nomadfit.simulation.nuclear import on_nucleus
from nomadfit.simulation.options import SimulationOptions
from nomadfit.simulation.records import START, TEMPLATE_HIT
from nomadfit.simulation.settings import settings_for
from nomadfit.simulation.species import A_PROTON
from nomadfit.simulation.transport import transport

HADRONS = {
    211: "PionPlus",
    -211: "PionMinus",
    321: "KaonPlus",
    -321: "KaonMinus",
    2212: "Proton",
    -2212: "AntiProton",
}
ELEMENTS = ("H", "Be", "C", "Al", "Fe", "Cu", "W", "Pb")
SPACING = 1e3  # cm between the targets
CARBON = """
resolution_cm: 0.01
planes: [{view: y, z_cm: 2}]
materials: {carbon: {density_g_cm3: 2, x0_g_cm2: 42.7, z_over_a: 0.49955, excitation_ev: 78}}
density: [{material: carbon, z_cm: [0, 1]}]
"""
# In GeV, dense enough to follow the resonances
ON_NUCLEONS = {
    211: "0.05 0.1 0.15 0.2 0.25 0.29 0.35 0.4 0.5 0.6 0.72 0.8 1 1.2 1.5 2 3 5 10 100 1000",
    321: "0.2 0.5 0.7 1 1.5 2 3 5 10 100 1000",
    -321: "0.2 0.3 0.5 0.7 1 1.5 2 3 5 10 100 1000",
    2212: "0.2 0.3 0.4 0.5 0.7 1 1.2 1.5 2 3 5 10 100 1000",
    -2212: "0.2 0.5 1 2 5 10 30 100 1000",
}
ON_NUCLEI = {
    (211, -211): "0.1 0.15 0.2 0.25 0.3 0.4 0.5 0.6 0.7 1 2 3 5 10 100 1000",
    (2212,): "0.2 0.3 0.4 0.5 0.6 0.7 1 1.5 3 5 10 100 1000",
}


class Targets(g4.G4VUserDetectorConstruction):
    def Construct(self) -> g4.G4VPhysicalVolume:
        nist = g4.G4NistManager.Instance()
        vacuum = nist.FindOrBuildMaterial("G4_Galactic")
        world = g4.G4LogicalVolume(g4.G4Box("world", 1e7, 1e7, 1e7), vacuum, "world")
        for index, name in enumerate(ELEMENTS):
            matter = g4.G4Material(name, 10 * g4.g / g4.cm3, 1)
            matter.AddElementByMassFraction(nist.FindOrBuildElement(name), 1.0)
            rod = g4.G4LogicalVolume(g4.G4Box(name, 1e3, 1e3, 1e6), matter, name)
            place = g4.G4ThreeVector(index * SPACING * cm, 0, 0)
            g4.G4PVPlacement(None, place, rod, name, world, False, 0)
        return g4.G4PVPlacement(None, g4.G4ThreeVector(), world, "world", None, False, 0)


class HadronPhysics(g4.G4VModularPhysicsList):
    def __init__(self) -> None:
        super().__init__()
        self.RegisterPhysics(g4.G4DecayPhysics())
        self.RegisterPhysics(g4.G4HadronElasticPhysics())
        self.RegisterPhysics(g4.G4HadronPhysicsFTFP_BERT())


class FirstCollision(g4.G4UserSteppingAction):
    def __init__(self) -> None:
        super().__init__()
        self.interactions: list[list[tuple[int, float, float]]] = []  # code, momentum, angle

    def UserSteppingAction(self, step: g4.G4Step) -> None:
        step.GetTrack().SetTrackStatus(g4.fKillTrackAndSecondaries)
        if step.GetPostStepPoint().GetProcessDefinedStep().GetProcessName().endswith("Inelastic"):
            products = (
                (track.GetDefinition().GetPDGEncoding(), track.GetMomentum())
                for track in step.GetSecondaryInCurrentStep()
            )
            self.interactions.append(
                [(code, p.mag() / GeV, p.getTheta()) for code, p in products if code in HADRONS]
            )


class Beamline:
    def __init__(self) -> None:
        # FTFP_BERT insists on neutron tables. No neutron is tracked, so any numbers will do.
        (folder := Path(kernel.DATA_DIR.name, "neutron")).mkdir()
        for table in (f"{kind}{z}" for kind in ("inel", "cap", "el") for z in range(1, 93)):
            (folder / table).write_text("1e-6 2e4 3\n3\n1e-6 1e-30\n0.1414 1e-30\n2e4 1e-30\n")
        self.manager = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.Serial)
        self.targets = Targets()
        self.manager.SetUserInitialization(self.targets)
        self.manager.SetUserInitialization(HadronPhysics())
        self.gun, self.recorder = tracking.Gun(), FirstCollision()
        self.manager.SetUserAction(self.gun)
        self.manager.SetUserAction(self.recorder)
        kernel.apply_commands("/process/had/verbose 0")
        self.manager.Initialize()
        self.manager.BeamOn(0)
        for code in HADRONS:
            kernel.particle(code).SetPDGLifeTime(1e20)

    def interactions(self, code: int, element: str, momentum: float, count: int) -> list:
        self.recorder.interactions = []
        start = (ELEMENTS.index(element) * SPACING, 0, 0)
        self.gun.load(tracking.Primary(code, start, (0, 0, momentum), None))
        self.manager.BeamOn(count)
        return self.recorder.interactions


def kinetic(code: int, momentum: float) -> float:
    mass = kernel.particle(code).GetPDGMass()
    return float(np.hypot(momentum * GeV, mass) - mass)


def on_element(code: int, element: str, momentum: float) -> np.ndarray:
    """The elastic and the inelastic cross section, in mb."""
    store, name = call("_ZN22G4HadronicProcessStore8InstanceEv"), string(element.encode())
    arguments = (
        particle(HADRONS[code]),
        kinetic(code, momentum),
        call("_ZN9G4Element10GetElementERK8G4Stringb", name, 1),
        call("_ZN10G4Material11GetMaterialERK8G4Stringb", name, 1),
    )
    kinds = "EPK20G4ParticleDefinitiondPK9G4ElementPK10G4Material"
    symbols = (
        f"_ZN22G4HadronicProcessStore{method}CrossSectionPerAtom{kinds}"
        for method in ("29GetElastic", "31GetInelastic")
    )
    return np.array([call(s, store, *arguments, result=c_double) for s in symbols]) / g4.millibarn


def on_nucleon(code: int, target: str, momentum: float) -> np.ndarray:
    """The same on a proton or a neutron. An antiproton's are those on hydrogen for both."""
    if code == -2212:
        return on_element(code, "H", momentum)
    model = (c_double * OBJECT_SIZE)()
    call("_ZN18G4HadronNucleonXscC1Ev", model)
    method = "16KaonNucleonXscNS" if abs(code) == 321 else "18HadronNucleonXscNS"
    symbol = f"_ZN18G4HadronNucleonXsc{method}EPK20G4ParticleDefinitionS2_d"
    pair = particle(HADRONS[code]), particle(target)
    total = call(symbol, model, *pair, kinetic(code, momentum), result=c_double)
    # The object holds the total, the elastic and the inelastic one, side by side.
    at = model[:64].index(total)
    parts = np.array(model[at + 1 : at + 3])
    assert np.isclose(parts.sum(), total, atol=0)
    return parts / g4.millibarn


def print_tables() -> None:
    def row(momentum: str, values: list[np.ndarray]) -> str:
        numbers = (f"{float(f'{round(value, 1):.3g}'):g}" for value in np.concatenate(values))
        return f"({momentum}, {', '.join(numbers)}),"

    for code, momenta in ON_NUCLEONS.items():
        rows = (
            row(p, [on_nucleon(code, target, float(p)) for target in ("Proton", "Neutron")])
            for p in momenta.split()
        )
        print(f"{HADRONS[code]} on nucleons:", *rows)
    for codes, momenta in ON_NUCLEI.items():
        rows = (
            row(
                p,
                [
                    np.mean([on_element(c, e, float(p)) for c in codes], 0)
                    for e in ("C", "Fe", "Pb")
                ],
            )
            for p in momenta.split()
        )
        print(f"{HADRONS[codes[0]]} on nuclei:", *rows)


def compare_cross_sections() -> None:
    """The tables hold carbon, iron and lead, so the other elements test the interpolation."""
    momenta = np.array([0.3, 0.5, 1, 2, 5, 20])
    print(f"nomadfit over Geant4, elastic and inelastic, at {momenta.tolist()} GeV")
    for code, name in HADRONS.items():
        for element in ELEMENTS[1:]:
            atom = g4.G4NistManager.Instance().FindOrBuildElement(element)
            matter = Composition(atom.GetZ(), atom.GetN(), 1 / atom.GetN(), 0)
            ours = on_nucleus(particle_named(code), int(np.sign(code)), matter, momenta)
            theirs = np.transpose([on_element(code, element, p) for p in momenta])
            print(f"{name:10} {element:2}", *np.round(ours / theirs, 2))


def our_products(code: int, momentum: float, count: int) -> tuple[int, np.ndarray]:
    """The number of interactions in thin carbon, and what `summary` takes."""
    options = SimulationOptions(
        particle=str(code),
        charge=int(np.sign(code)),
        momentum_range=(momentum, momentum),
        vertex=(0, 0, 0),
        angle_range=(0, 0),
        decay_fraction=0,
        tails=False,
        interactions=True,
        multiplicity=1,
    )
    detector, nothing = (
        parse_detector(CARBON, "carbon"),
        (np.zeros(0, START), np.zeros(0, TEMPLATE_HIT)),
    )
    settings = settings_for(detector, options)
    _, tracks, made = transport(detector, options, settings, *nothing, None, 0, count)
    columns = made["charge"], made["species"] == A_PROTON, made["p"], np.arccos(made["uz"])
    return int(np.sum(tracks["n_hits"] == 0)), np.array(columns)


def summary(code: int, momentum: float, count: int, products: np.ndarray) -> np.ndarray:
    charge, is_proton, p, angle = products
    leads = (charge == np.sign(code)) & (p > momentum / 2)
    kinds = (
        (is_proton == 0) & (p > 0.1),
        (is_proton == 1) & (p > 0.3),
        leads,
        leads & (angle < 0.3),
        leads & (angle < 0.08),
    )
    return np.sum(kinds, axis=1) / count


def compare_products(beamline: Beamline) -> None:
    print("For each interaction in carbon, Geant4 / nomadfit: mesons above 0.1 GeV; protons above")
    print("0.3 GeV; products with the charge and half the momentum; those within 0.3 and 0.08 rad")
    for code, name in HADRONS.items():
        for momentum in (0.5, 1, 2, 5, 20):
            found = beamline.interactions(code, "C", momentum, 3000)
            codes, p, angle = np.transpose([product for each in found for product in each])
            products = np.array([np.sign(codes), abs(codes) == 2212, p, angle])
            theirs = summary(code, momentum, len(found), products)
            ours = summary(code, momentum, *our_products(code, momentum, 200_000))
            pairs = (f"{a:.3f} / {b:.3f}" for a, b in zip(theirs, ours, strict=True))
            print(f"{name:10} {momentum:3} GeV", *pairs, sep="   ")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tables", action="store_true")
    args = parser.parse_args()
    beamline = Beamline()
    if args.tables:
        print_tables()
    else:
        compare_cross_sections()
        compare_products(beamline)
    sys.stdout.flush()
    os._exit(0)  # Geant4 would free the objects that were made here behind its back


if __name__ == "__main__":
    main()
