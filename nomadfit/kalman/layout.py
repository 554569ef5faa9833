"""Turn each track's hits into a chain of nodes, and flag the hits that cannot be used."""

from functools import lru_cache
from math import isfinite, sqrt
from typing import NamedTuple

import numpy as np

from nomadfit.codes import HitFlag
from nomadfit.detector.model import Detector
from nomadfit.kalman.stations import NOWHERE, stations_of
from nomadfit.numerics.jit import inlined, kernel
from nomadfit.numerics.memory import aligned_empty
from nomadfit.tables import Array

SECOND_ORDER_IN_SIGMA = 0.05
EDGE_IN_SIGMA = 10.0
LONGEST_DRIFT_SHIFT = 1000.0  # ns; a late track's hits seem this far beyond a plane's edge
LEAST_SIGMA, LARGEST_SIGMA = 1e-12, 1e12  # beyond these a weight over- or underflows
FARTHEST = 1e9  # cm, where a plane has no size

_NOT_FINITE = HitFlag.NOT_FINITE.value
_DUPLICATE = HitFlag.DUPLICATE.value
_OUTSIDE_PLANE = HitFlag.OUTSIDE_PLANE.value
_SIDE_CORRECTED = HitFlag.SIDE_CORRECTED.value


class Hits(NamedTuple):
    """All that a fit may know of its tracks. `side` and `sigma` are empty when not given."""

    offsets: Array
    plane: Array
    position: Array
    side: Array
    sigma: Array


class Geometry(NamedTuple):
    station_z: Array
    station: Array  # of each plane
    planes: Array  # sin, cos, offset, resolution, slope error, reach
    drift_velocity: float


class Layout(NamedTuple):
    """The node tables end in a spare row, to which idle lanes write."""

    nodes: Array  # rows of Node
    points: Array  # rows of Point
    spans: Array  # rows of Span
    node_of_hit: Array
    at_turn: Array  # of each hit: whether the step to the next may pass a turning point


@lru_cache(maxsize=4)
def _geometry(detector: Detector) -> Geometry:
    planes, stations = detector.planes, stations_of(detector)
    wire = np.c_[np.sin(planes.stereo), np.cos(planes.stereo)]
    wire[abs(wire) < 1e-12] = 0.0
    reach = np.minimum((np.minimum(planes.half_size, 1e30) * abs(wire)).sum(axis=1), FARTHEST)
    reach += abs(detector.drift.velocity) * LONGEST_DRIFT_SHIFT
    table = np.c_[wire, planes.offset, planes.resolution, planes.resolution_slope, reach]
    return Geometry(stations.z, stations.of_plane, table, float(detector.drift.velocity))


def lay_out(hits: Hits, detector: Detector, flags: Array) -> Layout:
    """Hits with a flag keep it; others that cannot be used get one, in place."""
    geometry = _geometry(detector)
    spans = aligned_empty(len(hits.offsets) - 1)
    node_of_hit = np.empty(len(hits.plane), np.int64)
    at_turn = np.zeros(len(hits.plane), np.bool_)
    count = _chain(hits, geometry, spans, node_of_hit, at_turn)
    layout = Layout(aligned_empty(count + 1), aligned_empty(count + 1), spans, node_of_hit, at_turn)
    _fill(hits, geometry, layout, flags)
    return layout


@kernel
def _chain(hits: Hits, geometry: Geometry, spans: Array, node_of_hit: Array, at_turn: Array) -> int:
    """Find each track's turns, and count its nodes."""
    station, plane = geometry.station, hits.plane
    count = 0
    for track in range(len(spans)):
        first, stop = hits.offsets[track], hits.offsets[track + 1]
        turns, leg, shortest_leg = 0, 0, stop - first
        first_direction, direction, last_move = 0, 0, first
        for hit in range(first, stop - 1):
            move = station[plane[hit + 1]] - station[plane[hit]]
            if move * direction < 0:
                # The turning point lies somewhere between the last move and this one.
                for step in range(last_move, hit + 1):
                    at_turn[step] = True
                shortest_leg = min(shortest_leg, leg) if turns else shortest_leg
                turns, leg = turns + 1, 0
            if move:
                direction, last_move, leg = 1 if move > 0 else -1, hit, leg + 1
                first_direction = first_direction if first_direction else direction
        spans[track, 0], spans[track, 2] = count, first
        for hit in range(first, stop):
            node_of_hit[hit] = count
            if hit + 1 < stop and not at_turn[hit]:
                count += max(abs(station[plane[hit + 1]] - station[plane[hit]]), 1)
            else:
                count += 1
        spans[track, 1] = count - spans[track, 0]
        spans[track, 4], spans[track, 5], spans[track, 7] = turns, shortest_leg, first_direction
    return count


@inlined
def _flaw(hits: Hits, geometry: Geometry, first: int, hit: int, sigma: float) -> int:
    plane, position = hits.plane[hit], hits.position[hit]
    if not (isfinite(position) and LEAST_SIGMA < sigma < LARGEST_SIGMA):
        return _NOT_FINITE
    reach = geometry.planes[plane, 5] + EDGE_IN_SIGMA * sigma
    if abs(position - geometry.planes[plane, 2]) > reach:
        return _OUTSIDE_PLANE
    for earlier in range(hit - 1, first - 1, -1):
        if geometry.station[hits.plane[earlier]] != geometry.station[plane]:
            break
        if hits.plane[earlier] == plane and hits.position[earlier] == position:
            return _DUPLICATE
    return 0


@kernel
def _fill(hits: Hits, geometry: Geometry, layout: Layout, flags: Array) -> None:
    nodes, points, planes = layout.nodes, layout.points, geometry.planes
    for track in range(len(layout.spans)):
        first, stop = hits.offsets[track], hits.offsets[track + 1]
        finest, length, parallel = LARGEST_SIGMA, 1e-9, True
        for hit in range(first, stop):
            plane, node = hits.plane[hit], layout.node_of_hit[hit]
            sigma = hits.sigma[hit] if len(hits.sigma) else planes[plane, 3]
            flaw = _flaw(hits, geometry, first, hit, sigma)
            if flaw and not flags[hit]:
                flags[hit] = flaw
            side = hits.side[hit] if len(hits.side) else 0
            nodes[node, 1], nodes[node, 2] = planes[plane, 0], planes[plane, 1]
            nodes[node, 3] = geometry.drift_velocity * (
                -side if flags[hit] == _SIDE_CORRECTED else side
            )
            nodes[node, 4] = 0.0 if flaw else hits.position[hit] - planes[plane, 2]
            nodes[node, 5] = 1.0 if flaw else sigma * sigma
            nodes[node, 6] = 0.0 if len(hits.sigma) else planes[plane, 4]
            points[node, 6], points[node, 7] = flags[hit] <= _SIDE_CORRECTED, 0.0
            finest = finest if flaw else min(finest, sigma)
            other = hits.plane[first]
            crossing = planes[plane, 0] * planes[other, 1] - planes[plane, 1] * planes[other, 0]
            parallel &= abs(crossing) < 1e-9

            here = geometry.station[plane]
            there = geometry.station[hits.plane[hit + 1]] if hit + 1 < stop else here
            length += abs(geometry.station_z[there] - geometry.station_z[here])
            nodes[node, 0], nodes[node, 7] = geometry.station_z[here], NOWHERE
            if layout.at_turn[hit]:
                continue  # its medium depends on the track, and is surveyed later
            while here != there:
                nodes[node, 7] = 1 + 2 * here if there > here else 2 * here
                here, node = here + (1 if there > here else -1), node + 1
                if here != there:
                    for column in range(8):
                        nodes[node, column] = points[node, column] = 0.0
                    nodes[node, 0] = geometry.station_z[here]
        layout.spans[track, 3] = sqrt(SECOND_ORDER_IN_SIGMA * finest / length)
        layout.spans[track, 6] = stop > first and parallel and planes[hits.plane[first], 0] != 0
