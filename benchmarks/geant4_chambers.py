"""NOMAD-like drift chambers in Geant4. Units are cm, T and ns outside calls to Geant4."""

from __future__ import annotations

import ctypes
from pathlib import Path

import numpy as np
from geant4_kernel import cm, g4

# Detector: the same as this file describes, which is stored with each sample
DETECTOR_YAML = Path(__file__).resolve().parents[1] / "configs" / "nomad.yaml"
N_CHAMBERS = 44
CHAMBER_DEPTH = 9.2
HALF_WIDTH = 150.0
HALF_LENGTH = N_CHAMBERS * CHAMBER_DEPTH / 2  # also the z of Geant4's origin
PANEL_STARTS = (0.2, 2.6, 5.0, 7.4)
PANEL_DEPTH = 1.6
PANEL_DENSITY = 0.14375
PANEL_MASS_FRACTIONS = {"C": 0.64, "O": 0.23, "N": 0.07, "H": 0.06}
PLANE_OFFSETS = (2.2, 4.6, 7.0)
PLANE_TO_PANEL = 0.4
PLANE_Z = [c * CHAMBER_DEPTH + z for c in range(N_CHAMBERS) for z in PLANE_OFFSETS]
STEREO = np.radians([5.0, 0.0, -5.0])
CURVATURE_PER_TESLA = 0.00299792458

# Digitisation
WIRE_PITCH = 6.4
DRIFT_VELOCITY = 0.005
RESOLUTION = 0.015
TRIGGER_JITTER = 5.0
EFFICIENCY = 0.97


def field_strength(chamber: int) -> float:
    """Field along +x inside a chamber."""
    centre = (chamber + 0.5) * CHAMBER_DEPTH
    return 0.4 * (1 - 0.03 * ((centre - HALF_LENGTH) / HALF_LENGTH) ** 2)


class Detector(g4.G4VUserDetectorConstruction):
    """Panels in vacuum. Each plane is the front face of an empty slab, so steps end on it."""

    def __init__(self) -> None:
        super().__init__()
        nist = g4.G4NistManager.Instance()
        self.vacuum = nist.FindOrBuildMaterial("G4_Galactic")
        self.panel = g4.G4Material("panel", PANEL_DENSITY * g4.g / g4.cm3, 4)
        for symbol, fraction in PANEL_MASS_FRACTIONS.items():
            self.panel.AddElementByMassFraction(nist.FindOrBuildElement(symbol), fraction)

    @staticmethod
    def slab(name: str, depth: float, material: g4.G4Material) -> g4.G4LogicalVolume:
        box = g4.G4Box(name, HALF_WIDTH * cm, HALF_WIDTH * cm, depth / 2 * cm)
        return g4.G4LogicalVolume(box, material, name)

    @staticmethod
    def place(
        volume: g4.G4LogicalVolume, z: float, mother: g4.G4LogicalVolume | None
    ) -> g4.G4PVPlacement:
        centre = g4.G4ThreeVector(0, 0, z * cm)
        return g4.G4PVPlacement(None, centre, volume, volume.GetName(), mother, False, 0)

    @staticmethod
    def field_manager(chamber: int) -> g4.G4FieldManager:
        field = g4.G4UniformMagField(g4.G4ThreeVector(field_strength(chamber) * g4.tesla, 0, 0))
        manager = g4.G4FieldManager(field)
        manager.SetDeltaIntersection(1e-6 * cm)
        manager.SetDeltaOneStep(1e-6 * cm)
        manager.SetMinimumEpsilonStep(1e-8)
        manager.SetMaximumEpsilonStep(1e-6)
        manager.GetChordFinder().SetDeltaChord(0.005 * cm)
        # Geant4 uses both until exit and deletes the manager, so Python must never free them.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((field, manager)))
        return manager

    def Construct(self) -> g4.G4VPhysicalVolume:
        world = self.slab("world", 2 * HALF_LENGTH, self.vacuum)
        for index in range(N_CHAMBERS):
            # The field belongs to the logical volume, so chambers cannot share their parts.
            panel = self.slab(f"panel{index}", PANEL_DEPTH, self.panel)
            marker = self.slab(f"marker{index}", PLANE_TO_PANEL, self.vacuum)
            chamber = self.slab(f"chamber{index}", CHAMBER_DEPTH, self.vacuum)
            for start in PANEL_STARTS:
                self.place(panel, start + (PANEL_DEPTH - CHAMBER_DEPTH) / 2, chamber)
            for start in PLANE_OFFSETS:
                self.place(marker, start + (PLANE_TO_PANEL - CHAMBER_DEPTH) / 2, chamber)
            self.place(chamber, (index + 0.5) * CHAMBER_DEPTH - HALF_LENGTH, world)
            chamber.SetFieldManager(self.field_manager(index), True)
        return self.place(world, 0.0, None)
