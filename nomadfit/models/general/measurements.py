"""Hits as lines and points in space, and what they measure of a track that passes.

A strip is a line on a plane and a pixel a point on it. A cylinder stands in by its tangent plane at
the hit. A wire is a line without a plane, from which the track keeps a distance.
"""

from typing import Any, NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.codes import HitFlag
from nomadfit.detector.model import Detector, Shape
from nomadfit.models.general.step import LEAST_COSINE
from nomadfit.models.track_model import Hits
from nomadfit.simd.jit import inlined, kernel
from nomadfit.simd.lanes import Condition, Real, away_from_zero
from nomadfit.simd.matrices import Vector, dot
from nomadfit.simd.memory import Buffer, aligned_empty
from nomadfit.simd.prefetch import prefetch
from nomadfit.simd.tables import unsigned
from nomadfit.simd.vectors import cross, either, plus, unit

EDGE_IN_SIGMA = 10.0
LONGEST_DRIFT_SHIFT = 1000.0  # ns; a late track's hits seem this far beyond a sensor's edge
LEAST_SIGMA, LARGEST_SIGMA = 1e-12, 1e12  # beyond these a weight over- or underflows
FARTHEST = 1e9  # cm, where a sensor has no size
ANY_WAY = 1e30

_PLANE, _CYLINDER, _WIRE = Shape.PLANE.value, Shape.CYLINDER.value, Shape.WIRE.value
_NOT_FINITE, _DUPLICATE = HitFlag.NOT_FINITE.value, HitFlag.DUPLICATE.value
_OUTSIDE_PLANE, _SIDE_CORRECTED = HitFlag.OUTSIDE_PLANE.value, HitFlag.SIDE_CORRECTED.value


class HitLine(NamedTuple):
    """A node's hit. A waypoint has no variance, and a wire no u."""

    x: Real  # a point of the line: the hit itself, if that has two coordinates
    y: Real
    z: Real
    ux: Real
    uy: Real
    uz: Real
    vx: Real  # along the line. A wire's is reversed for the side -1.
    vy: Real
    vz: Real
    variance_u: Real
    variance_v: Real  # zero if v is not measured
    distance: Real  # that the track keeps from the line
    along_t: Real  # the hit also measures this times t
    slope_error: Real
    reach: Real  # how far the node may slide along the track to get to the sensor
    half_length: Real  # of the line

    @property
    def is_wire(self) -> Condition:
        return dot(self[3:6], self[3:6]) < 0.5

    def normal(self, direction: Vector) -> list[Real]:
        """Of the plane on which a track in this direction is measured."""
        u, v = self[3:6], self[6:9]
        return either(self.is_wire, unit(plus(direction, (-dot(v, direction), v))), cross(u, v))

    def sensitive_directions(self, direction: Vector) -> tuple[list[Real], list[Real]]:
        """Each coordinate is its vector, dotted into any point of the straight track less ours."""
        u, v, normal = self[3:6], self[6:9], self.normal(direction)
        secant = 1.0 / away_from_zero(dot(normal, direction), LEAST_COSINE)
        along_u, along_v = (plus(axis, (-dot(axis, direction) * secant, normal)) for axis in (u, v))
        return either(self.is_wire, cross(v, normal), along_u), along_v


class SensorTable(NamedTuple):
    shape: Array
    rows: Array  # centre, u, v, then the columns below
    drift_velocity: float

    @classmethod
    def of(cls, detector: Detector) -> "SensorTable":
        sensors: Any = detector.sensors
        cos, sin = np.cos(sensors.angle)[:, None], np.sin(sensors.angle)[:, None]
        cos, sin = (np.where(abs(part) < 1e-12, 0.0, part) for part in (cos, sin))
        u, v = cos * sensors.u + sin * sensors.v, cos * sensors.v - sin * sensors.u
        half = np.minimum(abs(sensors.bounds).reshape(-1, 2, 2).max(axis=2), FARTHEST)
        half[:, 0] += abs(sensors.taper) * half[:, 1]
        half_u, half_v = (np.sum(half * abs(np.c_[a, b]), 1) for a, b in ((cos, sin), (sin, cos)))
        half_u = np.choose(sensors.shape, [half_u, 2 * np.pi * sensors.radius, 2 * sensors.radius])
        half_u += abs(detector.drift.velocity) * LONGEST_DRIFT_SHIFT
        rest = sensors.radius, sensors.offset, sensors.resolution, sensors.resolution_slope
        rows = aligned_empty(len(u), _HALF_V + 1)
        rows[:] = np.column_stack([sensors.centre, u, v, *rest, half_u, half_v])
        return cls(sensors.shape, rows, float(detector.drift.velocity))


_RADIUS, _OFFSET, _SIGMA_U, _SIGMA_V, _SLOPE_ERROR, _HALF_U, _HALF_V = range(9, 16)
_AHEAD = 8


class HitLines(NamedTuple):
    """A batch's. The two columns stay as the hits gave them, whatever the fit does to the rows."""

    rows: Buffer  # of HitLine, and a spare one
    variance: Buffer  # of u
    can_slide: Array
    has_strips: Array  # of each track: some hit measures one coordinate only


def hit_lines(hits: Hits, sensors: SensorTable, flags: Array) -> HitLines:
    """Unusable hits get a flag, in place."""
    rows = aligned_empty(len(flags) + 1, len(HitLine._fields))
    columns = np.empty(len(flags)), np.empty(len(flags), bool)
    lines = HitLines(rows, *columns, np.zeros(len(hits.offsets) - 1, bool))
    _fill(hits, sensors, flags, lines)
    rows[-1] = 0.0
    return lines


@inlined
def _repeats_earlier(hits: Hits, first: int, hit: int) -> bool:
    position = hits.position[hit]
    for back in range(1, min(hit - first, 8) + 1):
        earlier = unsigned(hit - back)
        if hits.position[earlier] == position and hits.plane[earlier] == hits.plane[hit]:
            if not len(hits.position_v):
                return True
            return not abs(hits.position_v[earlier] - hits.position_v[hit]) > 0
    return False


@kernel
def _fill(hits: Hits, sensors: SensorTable, flags: Array, lines: HitLines) -> None:
    for track in range(len(hits.offsets) - 1):
        first, has_strips = hits.offsets[track], False
        for place in range(hits.offsets[track + 1] - first):
            hit = unsigned(first + place)
            later = hits.plane[min(first + place + _AHEAD, len(flags) - 1)]
            prefetch(sensors.rows, 16 * later)
            prefetch(sensors.rows, 16 * later + 8)
            number = unsigned(hits.plane[hit])
            shape, sensor = sensors.shape[number], sensors.rows[number]
            u = hits.position[hit] - sensor[_OFFSET]
            v = hits.position_v[hit] if len(hits.position_v) and shape != _WIRE else np.nan
            sigma_u = hits.sigma[hit] if len(hits.sigma) else sensor[_SIGMA_U]
            sigma_v = hits.sigma_v[hit] if len(hits.sigma_v) else np.nan
            sigma_v = sensor[_SIGMA_V] if np.isnan(sigma_v) else sigma_v
            has_v = not (np.isnan(v) or np.isnan(sigma_v))
            flaw = 0
            if not (abs(u) < np.inf and LEAST_SIGMA < sigma_u < LARGEST_SIGMA) or (
                has_v and not (abs(v) < np.inf and LEAST_SIGMA < sigma_v < LARGEST_SIGMA)
            ):
                flaw = _NOT_FINITE
            elif abs(u) > sensor[_HALF_U] + EDGE_IN_SIGMA * sigma_u or (
                has_v and abs(v) > sensor[_HALF_V] + EDGE_IN_SIGMA * sigma_v
            ):
                flaw = _OUTSIDE_PLANE
            elif _repeats_earlier(hits, first, first + place):
                flaw = _DUPLICATE
            if flaw:
                flags[hit], u, sigma_u, has_v = flags[hit] if flags[hit] else flaw, 0.0, 1.0, False

            line, side = lines.rows[hit], hits.side[hit] if len(hits.side) else 0
            v, along_t, cos, sin = v if has_v else 0.0, sensors.drift_velocity, 1.0, 0.0
            if shape == _CYLINDER:
                cos, sin = np.cos(u / sensor[_RADIUS]), np.sin(u / sensor[_RADIUS])
            for i in range(3):
                j, k = (i + 1) % 3, (i + 2) % 3
                line[i], line[6 + i] = sensor[i] + v * sensor[6 + i], sensor[6 + i]
                if shape == _PLANE:
                    line[i], line[3 + i] = line[i] + u * sensor[3 + i], sensor[3 + i]
                elif shape == _CYLINDER:
                    quarter = sensor[6 + j] * sensor[3 + k] - sensor[6 + k] * sensor[3 + j]
                    line[i] += sensor[_RADIUS] * (cos * sensor[3 + i] + sin * quarter)
                    line[3 + i] = cos * quarter - sin * sensor[3 + i]
                else:
                    line[3 + i], line[6 + i] = 0.0, -line[6 + i] if side < 0 else line[6 + i]
            if shape != _WIRE:
                along_t *= -side if flags[hit] == _SIDE_CORRECTED else side
            line[9], line[10] = sigma_u * sigma_u, sigma_v * sigma_v if has_v else 0.0
            line[11], line[12] = u if shape == _WIRE else 0.0, along_t
            line[13] = 0.0 if len(hits.sigma) or shape == _WIRE else sensor[_SLOPE_ERROR]
            # Without its angle, a hit does not say where on the cylinder the track passed.
            lines.can_slide[hit] = can_slide = not (flaw and shape == _CYLINDER)
            line[14], line[15] = ANY_WAY if can_slide else 0.0, sensor[_HALF_V]
            lines.variance[hit], has_strips = sigma_u * sigma_u, has_strips or not has_v
        lines.has_strips[track] = has_strips


@kernel
def lean_on_sides(
    lines: Array,
    sides: Array,
    distance: Array,
    variance: Array,
    reference: Array,
    velocity: float,
    hits: Array,
    leans: Array,
    doubts: Array,
) -> None:
    """Put each of these hits at the mean of its two mirror points, as `TrackModel.weigh_sides`."""
    for i in range(len(hits)):
        hit, lean = hits[i], leans[i]
        line, drift = lines[hit], distance[hit] - velocity * reference[hit, 7]
        flip = -1.0 if (sides[hit] < 0) != (lean < 0) else 1.0
        for c in range(6, 9):
            line[c] *= flip
        sides[hit], torn = -1 if lean < 0 else 1, (1 - lean * lean) * drift * drift
        line[9] = variance[hit] + (torn if torn < np.inf else 0.0) + doubts[i]
        line[11], line[12] = abs(lean) * distance[hit], abs(lean) * velocity
