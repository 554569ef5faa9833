"""Average the field and the material along a stretch of track."""

from functools import lru_cache
from math import cos, sin
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.detector.model import Detector
from nomadfit.physics.material import material_constants
from nomadfit.simd.jit import device, inlined, kernel
from nomadfit.simd.memory import aligned_empty

TURN_PER_PIECE = 0.1  # an arc is taken as straight pieces of this angle
PIECES_IN_A_GRID = 4  # the least, where a map depends on x or y
MOST_PIECES = 64


class Maps(NamedTuple):
    field_x: Array
    field_y: Array
    field_z: Array
    bx: Array
    x_edges: Array
    y_edges: Array
    z_edges: Array
    material: Array
    density: Array
    constants: Array  # a row a material: 1/X0 and the constants of `Medium`, at 1 g/cm3
    least_pieces: int


@lru_cache(maxsize=4)
def varies_across(detector: Detector) -> bool:
    """Whether a track's x and y, and not its z alone, decide what it meets."""
    density = detector.density
    bounded = np.isfinite(np.r_[density.x_edges, density.y_edges]).any()
    return bool(detector.field.bx.shape[:2] != (1, 1) or bounded)


@lru_cache(maxsize=4)
def maps_of(detector: Detector) -> Maps:
    field, density = detector.field, detector.density
    constants = np.zeros((len(density.materials), 5))
    for row, material in zip(constants, density.materials, strict=True):
        xi, log_excitation, plasma_term, asymptote = material_constants(
            material.density, material.z_over_a, material.excitation_ev
        )
        unit_plasma_term = plasma_term + np.log(material.density)
        row[:2] = 1 / material.radiation_length, xi / material.density
        row[2:] = log_excitation, unit_plasma_term, asymptote

    def plain(values: Array, dtype: type = np.float64) -> Array:
        return np.array(values, dtype, order="C")

    return Maps(
        plain(field.x),
        plain(field.y),
        plain(field.z),
        plain(field.bx),
        plain(density.x_edges),
        plain(density.y_edges),
        plain(density.z_edges),
        plain(density.material, np.int32),
        plain(density.density),
        constants,
        PIECES_IN_A_GRID if varies_across(detector) else 1,
    )


def media_along(detector: Detector, start: Array, end: Array, turn: Array | float = 0.0) -> Array:
    """A row of `Medium` for each arc that joins two (x, y, z) points and turns by this phi."""
    arcs = np.empty((len(start), 7))
    arcs[:, :3], arcs[:, 3:6], arcs[:, 6] = start, end, turn
    media = aligned_empty(len(arcs))
    _average(maps_of(detector), np.nan_to_num(arcs), media, np.empty(8))
    return media


def field_at(detector: Detector, x: Array, y: Array, z: Array) -> Array:
    field = detector.field
    if field.bx.shape[:2] == (1, 1):
        return np.interp(z, field.z, field.bx[0, 0])
    points = np.column_stack([x, y, z])
    return media_along(detector, points, points)[:, 0]


@device
def _count_below(edges: Array, value: float) -> int:
    low, high = 0, len(edges)
    while low < high:
        middle = (low + high) // 2
        if edges[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@device
def _bracket(axis: Array, value: float) -> tuple[int, int, float]:
    above = _count_below(axis, value)
    low, high = max(above - 1, 0), min(above, len(axis) - 1)
    return low, high, 0.0 if low == high else (value - axis[low]) / (axis[high] - axis[low])


@device
def _field(maps: Maps, x: float, y: float, z: float) -> float:
    i0, i1, u = _bracket(maps.field_x, x)
    j0, j1, v = _bracket(maps.field_y, y)
    k0, k1, w = _bracket(maps.field_z, z)
    total = 0.0
    for i, weight_x in ((i0, 1 - u), (i1, u)):
        for j, weight_y in ((j0, 1 - v), (j1, v)):
            total += weight_x * weight_y * ((1 - w) * maps.bx[i, j, k0] + w * maps.bx[i, j, k1])
    return total


@device
def _mean_field(maps: Maps, x: float, y: float, low: float, high: float) -> float:
    """Exact: the field is linear between grid points."""
    total, start = 0.0, low
    for knot in range(_count_below(maps.field_z, low), len(maps.field_z) + 1):
        end = min(maps.field_z[knot], high) if knot < len(maps.field_z) else high
        total += (end - start) * _field(maps, x, y, 0.5 * (start + end))
        start = end
        if end >= high:
            break
    return total / (high - low)


@device
def add_boxes(
    maps: Maps, x: float, y: float, z0: float, z1: float, left: float, share: float, sums: Array
) -> None:
    """Add a piece that is `share` of the arc, and starts with `left` of the arc still to go."""
    i, j = _count_below(maps.x_edges, x) - 1, _count_below(maps.y_edges, y) - 1
    if not (0 <= i < maps.density.shape[0] and 0 <= j < maps.density.shape[1]):
        return
    low, high = min(z0, z1), max(z0, z1)
    for k in range(max(_count_below(maps.z_edges, low) - 1, 0), maps.density.shape[2]):
        enter, leave = max(maps.z_edges[k], low), min(maps.z_edges[k + 1], high)
        if enter >= high:
            break
        density, material = maps.density[i, j, k], maps.material[i, j, k]
        if leave <= enter or density <= 0 or material < 0:
            continue
        width = share * (leave - enter) / (high - low)
        lever = left - share * (0.5 * (enter + leave) - z0) / (z1 - z0)
        add_scatterer(
            maps.constants[material], width * density, np.log(density), width, lever, sums
        )


@inlined
def add_scatterer(
    constants: Array, grammage: float, log_density: float, extent: float, lever: float, sums: Array
) -> None:
    """`constants` are its material's, and `extent` is over how much of the step it is spread."""
    scatterers, electrons = grammage * constants[0], grammage * constants[1]
    sums[1] += scatterers
    sums[2] += scatterers * lever
    sums[3] += scatterers * (lever * lever + extent * extent * (1 / 12))
    sums[4] += electrons
    sums[5] += electrons * constants[2]
    sums[6] += electrons * (constants[3] - log_density)
    sums[7] += electrons * constants[4]


@inlined
def write_medium(sums: Array, length: float, medium: Array) -> None:
    """`length` is the step's, in the unit of the levers. The two rows may be one."""
    medium[0], medium[1], medium[4] = sums[0], sums[1], sums[4]
    if sums[1] > 0:
        by_scatterers, by_electrons, by_length = 1 / sums[1], 1 / sums[4], 1 / length
        lever, square = sums[2] * by_scatterers, sums[3] * by_scatterers
        medium[2] = lever * by_length
        medium[3] = max(square - lever * lever, 0.0) * by_length * by_length
        for column in range(5, 8):
            medium[column] = sums[column] * by_electrons
    else:  # vacuum: any finite constants do
        medium[2], medium[3] = 0.5, 0.0
        medium[5], medium[6], medium[7] = -16.0, 4.0, 2.0


@kernel
def _average(maps: Maps, arcs: Array, media: Array, sums: Array) -> None:
    for row in range(len(arcs)):
        x, y, z = arcs[row, 0], arcs[row, 1], arcs[row, 2]
        dx, dy, dz = arcs[row, 3] - x, arcs[row, 4] - y, arcs[row, 5] - z
        half_turn = min(max(0.5 * arcs[row, 6], -3.0), 3.0) + 1e-12
        pieces = min(max(int(abs(2 * half_turn) / TURN_PER_PIECE), maps.least_pieces), MOST_PIECES)
        for column in range(len(sums)):
            sums[column] = 0.0
        y0, z0 = y, z
        for piece in range(pieces):
            done = (piece + 1) / pieces
            scale, angle = sin(done * half_turn) / sin(half_turn), (done - 1) * half_turn
            y1 = y + scale * (dy * cos(angle) - dz * sin(angle))
            z1 = z + scale * (dz * cos(angle) + dy * sin(angle))
            if abs(z1 - z0) < 1e-9:  # a piece across z still lies in some cell
                z1 = z0 + 1e-9
            x_mid, y_mid = x + dx * (piece + 0.5) / pieces, 0.5 * (y0 + y1)
            sums[0] += _mean_field(maps, x_mid, y_mid, min(z0, z1), max(z0, z1)) / pieces
            add_boxes(maps, x_mid, y_mid, z0, z1, 1 - piece / pieces, 1 / pieces, sums)
            y0, z0 = y1, z1
        write_medium(sums, 1.0, media[row])
