"""A detector as arrays, in cm, T, ns and radians, however its YAML described it."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Planes:
    """One entry a plane, in the order listed. A plane measures y cos(a) + x sin(a) + offset.

    Any other sensor has an entry too, with its centre's z and NaN for the stereo angles.
    """

    view: tuple[str, ...]
    z: Floats
    stereo: Floats
    offset: Floats
    resolution: Floats
    # sigma^2 = resolution^2 + (resolution_slope * d(measured coordinate)/dz)^2
    resolution_slope: Floats
    half_size: Floats  # (planes, 2): in x and y, infinite where not given
    efficiency: Floats
    # Before any alignment: what turns a hit's x and y into its position.
    nominal_stereo: Floats
    nominal_offset: Floats

    def __len__(self) -> int:
        return len(self.z)

    @property
    def are_at_fixed_z(self) -> bool:
        return not np.isnan(self.stereo).any()


class Shape(IntEnum):
    PLANE = 0
    CYLINDER = 1
    WIRE = 2
    DISC = 3


@dataclass(frozen=True, eq=False)
class Surfaces:
    """One entry a surface. Below, U is (point - centre) . u and V is (point - centre) . v.

    A plane or a disc has the normal u x v, and a disc's first two bounds are its radii.
    A cylinder has the axis v through its centre, and u points to phi = 0.
    A wire has its centre at its middle, and runs along v from its first end to its second.
    """

    shape: NDArray[np.int8]
    centre: Floats  # (n, 3)
    u: Floats  # (n, 3)
    v: Floats  # (n, 3): orthonormal with u
    radius: Floats  # of a cylinder, or of a wire's cell
    bounds: Floats  # (n, 4): U low, U high, V low, V high, infinite where unlimited
    taper: Floats  # a trapezoid's half width is bounds[1] + taper * V
    material: NDArray[np.int32]  # index into the density map's materials, -1 for none
    thickness: Floats

    def __len__(self) -> int:
        return len(self.shape)


@dataclass(frozen=True, eq=False)
class Sensors(Surfaces):
    """Surfaces that measure a `position`, and some of them V as well.

    A plane measures U cos(angle) + V sin(angle) + offset, a cylinder its radius times phi, and a
    wire the distance of closest approach.
    """

    angle: Floats
    offset: Floats
    resolution: Floats  # (n, 2): NaN in the second column where V is not measured
    resolution_slope: Floats
    efficiency: Floats
    group: tuple[str, ...]  # sensors with one label can be aligned as one body; "" for none


@dataclass(frozen=True)
class Drift:
    """A velocity of zero means that hits carry no time."""

    velocity: float = 0.0
    wire_pitch: float = 0.0
    trigger_jitter: float = 0.0
    time_offset: float = 0.0  # the drift time that a track through a wire would be given

    def distance(self, time: Floats) -> Floats:
        return self.velocity * (time - self.time_offset)


@dataclass(frozen=True, eq=False)
class FieldMap:
    """The field at grid points: linear between them, and the edge's value beyond them.

    An axis along which the field is constant has one point. No field is one point of zero.
    In a cylindrical map `x` is the radius, `y` has one point, `bx` is Br and `by` is zero.
    """

    x: Floats
    y: Floats
    z: Floats
    bx: Floats  # (x, y, z)
    by: Floats
    bz: Floats
    is_cylindrical: bool = False

    @property
    def components(self) -> tuple[Floats, Floats, Floats]:
        return self.bx, self.by, self.bz

    def at(self, points: Floats) -> Floats:
        """(Bx, By, Bz) at points (n, 3)."""
        x, y, z = np.asarray(points, float).T
        first = np.hypot(x, y) if self.is_cylindrical else x
        field = np.zeros((len(x), 3))
        for (i, wi), (j, wj), (k, wk) in product(
            _neighbours(self.x, first), _neighbours(self.y, y), _neighbours(self.z, z)
        ):
            field += (wi * wj * wk)[:, None] * np.stack([b[i, j, k] for b in self.components], 1)
        if self.is_cylindrical:
            field[:, :2] = np.c_[x, y] * (field[:, 0] / np.where(first > 0, first, 1.0))[:, None]
        return field

    def on_axis(self, z: Floats) -> Floats:
        """Bx at x = y = 0."""
        return self.at(np.outer(z, (0, 0, 1)))[:, 0]

    def is_assumed_at(self, z: float) -> bool:
        """Whether this z lies beyond an end of the map at which there still is field."""
        beyond = len(self.z) > 1 and not self.z[0] <= z <= self.z[-1]
        return beyond and any(b[:, :, 0 if z < self.z[0] else -1].any() for b in self.components)


def _neighbours(axis: Floats, values: Floats) -> list[tuple[NDArray[np.intp], Floats]]:
    """The grid points on either side of each value, with their weights."""
    if len(axis) == 1:
        return [(np.zeros(len(values), np.intp), np.ones(len(values)))]
    below = np.clip(np.searchsorted(axis, values) - 1, 0, len(axis) - 2)
    weight = np.clip((values - axis[below]) / np.diff(axis)[below], 0.0, 1.0)
    return [(below, 1.0 - weight), (below + 1, weight)]


@dataclass(frozen=True)
class Material:
    name: str
    density: float  # g/cm3
    radiation_length: float  # g/cm2
    z_over_a: float
    excitation_ev: float


@dataclass(frozen=True, eq=False)
class DensityMap:
    """Boxes of uniform matter between edges, with vacuum outside them.

    Slabs have the x and y edges (-inf, inf). No material is one infinite box of vacuum.
    """

    x_edges: Floats
    y_edges: Floats
    z_edges: Floats
    materials: tuple[Material, ...]
    material: NDArray[np.int32]  # (x, y, z): index into materials, -1 for vacuum
    density: Floats  # (x, y, z): g/cm3, which may differ from the material's own


@dataclass(frozen=True, eq=False)
class Tubes:
    """Uniform matter between two radii about the z axis. No tube overlaps other matter."""

    z: Floats  # (n, 2)
    r: Floats  # (n, 2)
    material: NDArray[np.int32]  # index into the density map's materials
    density: Floats

    def __len__(self) -> int:
        return len(self.z)


@dataclass(frozen=True, eq=False)
class Detector:
    """Sensors, the field, and the matter in and between the sensors."""

    name: str
    planes: Planes
    drift: Drift
    field: FieldMap
    density: DensityMap
    yaml: str  # stands alone: grids and module tables are inline
    sensors: Sensors
    passive: Surfaces
    tubes: Tubes
    nominal_sensors: Sensors  # before any alignment: what turns a point into a position
    geometry_id: NDArray[np.uint64]  # of each sensor in ACTS, or 0

    @cached_property
    def has_field(self) -> bool:
        return any(component.any() for component in self.field.components)

    @cached_property
    def has_material(self) -> bool:
        parts = self.density.density, self.tubes.density
        return any(part.any() for part in (*parts, self.sensors.thickness, self.passive.thickness))

    @cached_property
    def has_wires(self) -> bool:
        return bool(np.any(self.sensors.shape == Shape.WIRE))

    @cached_property
    def has_z_planes(self) -> bool:
        """Whether planes at fixed z, Bx and the density map are all that there is."""
        others = self.sensors.thickness, self.field.by, self.field.bz
        return not (
            not self.planes.are_at_fixed_z
            or self.field.is_cylindrical
            or len(self.passive)
            or len(self.tubes)
            or any(part.any() for part in others)
        )
