"""One particle through geant4_chambers.py, with its true crossings and breaks.

Units are cm, GeV and ns outside calls to Geant4.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from geant4_chambers import HALF_LENGTH, PLANE_Z, Detector
from geant4_kernel import (
    ELECTRON,
    KAON,
    MIN_SCATTER_ANGLE,
    MUON,
    PION,
    GeV,
    Physics,
    apply_commands,
    cm,
    g4,
    ns,
    particle,
    use_relativistic_bremsstrahlung,
)
from numpy.random import Generator

MIN_PHOTON_ENERGY = 0.010
FORCED_DECAY_LENGTH = 10.0
BREMSSTRAHLUNG, SCATTER, DECAY = 1, 2, 3


def falling_spectrum(start: float, mean: float, end: float) -> Callable[[Generator], float]:
    def draw(rng: Generator) -> float:
        while (momentum := start + rng.exponential(mean)) > end:
            pass
        return momentum

    return draw


class Primary(NamedTuple):
    pdg: int
    vertex: tuple[float, float, float]
    momentum: tuple[float, float, float]
    decay_after: float | None  # path length from which the particle is unstable


def prune_processes() -> None:
    """Drop the decay of muons and all physics of the particles that are never tracked."""
    for definition in g4.G4ParticleTable.GetParticleTable().GetParticleList():
        pdg = abs(definition.GetPDGEncoding())
        manager = definition.GetProcessManager()
        for process in list(manager.GetProcessList()):
            name = process.GetProcessName()
            if pdg in (ELECTRON, PION, KAON) or name == "Transportation":
                continue
            if pdg != MUON or name == "Decay":
                manager.RemoveProcess(process)


def keep_only_muonic_kaon_decay() -> None:
    for pdg in (KAON, -KAON):
        kaon = particle(pdg)
        apply_commands(f"/particle/select {kaon.GetParticleName()}")
        for channel in range(kaon.GetDecayTable().entries()):  # the first one is mu nu
            apply_commands(
                f"/particle/property/decay/select {channel}",
                f"/particle/property/decay/br {int(channel == 0)}",
            )


class Crossing(NamedTuple):
    plane: int
    x: float
    y: float
    t: float
    px: float
    py: float
    pz: float


class Break(NamedTuple):
    kind: int
    last: int  # index of the last crossing before it; of the last hit, once digitised
    z: float
    p_before: float
    p_after: float
    angle: float


class Gun(g4.G4VUserPrimaryGeneratorAction):
    def __init__(self) -> None:
        super().__init__()
        self.gun = g4.G4ParticleGun(1)

    def load(self, primary: Primary) -> None:
        definition = particle(primary.pdg)
        mass = definition.GetPDGMass()
        x, y, z = primary.vertex
        momentum = g4.G4ThreeVector(*primary.momentum) * GeV
        self.gun.SetParticleDefinition(definition)
        self.gun.SetParticlePosition(g4.G4ThreeVector(x, y, z - HALF_LENGTH) * cm)
        self.gun.SetParticleMomentumDirection(momentum.unit())
        self.gun.SetParticleEnergy(math.hypot(momentum.mag(), mass) - mass)

    def GeneratePrimaries(self, event: g4.G4Event) -> None:
        self.gun.GeneratePrimaryVertex(event)


class Recorder(g4.G4UserSteppingAction):
    """Records the plane crossings and breaks of one event, and forces its decay.

    The bindings cannot pre-assign a decay time. Instead the meson is stable up to
    the drawn path length and is given a short lifetime from there on.
    """

    def __init__(self, follow_loops: bool) -> None:
        super().__init__()
        self.follow_loops = follow_loops
        self.plane_at = {round((z - HALF_LENGTH) * cm, 5): i for i, z in enumerate(PLANE_Z)}
        self.crossings: list[Crossing] = []
        self.breaks: list[Break] = []
        self.decay_after: float | None = None
        self.follow_muon = False

    def start(self, primary: Primary) -> None:
        self.crossings, self.breaks = [], []
        self.decay_after = primary.decay_after
        self.follow_muon = False
        if abs(primary.pdg) in (PION, KAON):
            particle(primary.pdg).SetPDGLifeTime(1e20 * ns)

    def UserSteppingAction(self, step: g4.G4Step) -> None:
        point = step.GetPostStepPoint()
        position, momentum = point.GetPosition(), point.GetMomentum()
        if step.GetNumberOfSecondariesInCurrentStep() and momentum.mag2() > 0:
            self.record_break(step)
        if momentum.z <= 0 and not self.follow_loops:
            step.GetTrack().SetTrackStatus(g4.fStopAndKill)
            return
        plane = self.plane_at.get(round(position.z, 5))
        if plane is not None:
            x, y, t = position.x / cm, position.y / cm, point.GetGlobalTime() / ns
            px, py, pz = momentum.x / GeV, momentum.y / GeV, momentum.z / GeV
            self.crossings.append(Crossing(plane, x, y, t, px, py, pz))
        if self.decay_after is not None:
            track = step.GetTrack()
            if track.GetTrackLength() > self.decay_after * cm:
                proper_speed = momentum.mag() / point.GetMass() * g4.c_light
                track.GetDefinition().SetPDGLifeTime(FORCED_DECAY_LENGTH * cm / proper_speed)
                self.decay_after = None

    def record_break(self, step: g4.G4Step) -> None:
        """Rebuild the incoming momentum from all that leaves the interaction.

        Unlike the pre-step momentum, this is free of the step's bending and soft scattering.
        """
        point = step.GetPostStepPoint()
        process = point.GetProcessDefinedStep().GetProcessName()
        products = step.GetSecondaryInCurrentStep()
        emitted = sum((track.GetMomentum() for track in products), g4.G4ThreeVector())
        if process == "Decay":
            muon = next(t for t in products if abs(t.GetDefinition().GetPDGEncoding()) == MUON)
            before, after = emitted, muon.GetMomentum()
            self.follow_muon = after.z > 0
        else:
            after = point.GetMomentum()
            before = after + emitted
        # G4ThreeVector.angle does not return the angle in these bindings.
        angle = math.atan2(before.cross(after).mag(), before.dot(after))
        if process == "Decay":
            kind = DECAY
        elif process in ("eBrem", "muBrems", "hBrems") and emitted.mag() > MIN_PHOTON_ENERGY * GeV:
            kind = BREMSSTRAHLUNG
        elif process == "hadElastic":
            kind = SCATTER
        elif process in ("CoulombScat", "eIoni", "muIoni", "hIoni") and angle > MIN_SCATTER_ANGLE:
            kind = SCATTER  # off a nucleus or off an atomic electron
        else:
            return
        z = point.GetPosition().z / cm + HALF_LENGTH
        last = len(self.crossings) - 1
        self.breaks.append(Break(kind, last, z, before.mag() / GeV, after.mag() / GeV, angle))


class SecondaryFilter(g4.G4UserStackingAction):
    """Kills every secondary except a forward muon from a decay in flight."""

    def __init__(self, recorder: Recorder) -> None:
        super().__init__()
        self.recorder = recorder

    def ClassifyNewTrack(self, track: g4.G4Track) -> g4.G4ClassificationOfNewTrack:
        if track.GetParentID() == 0:
            return g4.fUrgent
        if self.recorder.follow_muon and abs(track.GetDefinition().GetPDGEncoding()) == MUON:
            return g4.fUrgent
        return g4.fKill


class Simulation:
    """The Geant4 kernel. There can be only one per process."""

    def __init__(self, seed: int, follow_loops: bool) -> None:
        g4.G4Random.setTheSeed(seed)
        self.manager = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.Serial)
        self.detector = Detector()
        self.manager.SetUserInitialization(self.detector)
        self.manager.SetUserInitialization(Physics())
        self.gun, self.recorder = Gun(), Recorder(follow_loops)
        for action in (self.gun, self.recorder, SecondaryFilter(self.recorder)):
            self.manager.SetUserAction(action)
        self.manager.Initialize()
        prune_processes()
        use_relativistic_bremsstrahlung()
        keep_only_muonic_kaon_decay()
        # With no proton cut every elastic scatter emits its recoil, which gives its angle.
        apply_commands("/run/setCutForAGivenParticle proton 0 mm", "/process/had/verbose 0")

    def track(self, primary: Primary) -> tuple[list[Crossing], list[Break]]:
        self.gun.load(primary)
        self.recorder.start(primary)
        self.manager.BeamOn(1)
        return self.recorder.crossings, self.recorder.breaks

    def describe_panel(self) -> str:
        panel = self.detector.panel
        density = panel.GetDensity()
        x0 = panel.GetRadlen() * density / (g4.g / g4.cm2)
        z_over_a = panel.GetElectronDensity() / (density * g4.Avogadro) * g4.g / g4.mole
        excitation = panel.GetIonisation().GetMeanExcitationEnergy() / g4.eV
        return f"X0 = {x0:.3f} g/cm2, Z/A = {z_over_a:.5f}, I = {excitation:.2f} eV"
