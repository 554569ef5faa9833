"""Turn each track's hits into a chain of nodes, and flag the hits that cannot be used."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array, rows_of
from nomadfit.codes import HitFlag, Status
from nomadfit.detector.model import Detector
from nomadfit.models.track_model import Hits
from nomadfit.models.zplanes.records import Courses
from nomadfit.models.zplanes.stations import NOWHERE, stations_of
from nomadfit.simd.jit import device, inlined, kernel
from nomadfit.simd.memory import LINE, aligned_empty
from nomadfit.simd.prefetch import prefetch

SHORTEST_LEG = 3  # steps between two turning points; fewer means that hits are swapped
EDGE_IN_SIGMA = 10.0
LONGEST_DRIFT_SHIFT = 1000.0  # ns; a late track's hits seem this far beyond a plane's edge
LEAST_SIGMA, LARGEST_SIGMA = 1e-12, 1e12  # beyond these a weight over- or underflows
FARTHEST = 1e9  # cm, where a plane has no size

_NOT_FINITE = HitFlag.NOT_FINITE.value
_DUPLICATE = HitFlag.DUPLICATE.value
_OUTSIDE_PLANE = HitFlag.OUTSIDE_PLANE.value
_SIDE_CORRECTED = HitFlag.SIDE_CORRECTED.value
_AHEAD = 16


class Geometry(NamedTuple):
    station_z: Array
    station: Array  # of each plane
    planes: Array  # z, sin, cos, offset, resolution, slope error, reach
    drift_velocity: float


class Navigation(NamedTuple):
    nodes: Array  # rows of Node, and a spare one
    courses: Courses
    node_offsets: Array
    node_of_hit: Array
    at_turn: Array  # of each hit: whether the step to the next may pass a turning point


@lru_cache(maxsize=4)
def _geometry(detector: Detector) -> Geometry:
    planes, stations = detector.planes, stations_of(detector)
    wire = np.c_[np.sin(planes.stereo), np.cos(planes.stereo)]
    wire[abs(wire) < 1e-12] = 0.0
    reach = np.minimum((np.minimum(planes.half_size, 1e30) * abs(wire)).sum(axis=1), FARTHEST)
    reach += abs(detector.drift.velocity) * LONGEST_DRIFT_SHIFT
    table = np.c_[planes.z, wire, planes.offset, planes.resolution, planes.resolution_slope, reach]
    return Geometry(stations.z, stations.of_plane, table, float(detector.drift.velocity))


def navigate(hits: Hits, detector: Detector, flags: Array) -> Navigation:
    """Hits with a flag keep it; others that cannot be used get one, in place."""
    geometry, tracks = _geometry(detector), len(hits.offsets) - 1
    kinds = (np.int8, np.int32, np.int32, np.bool_, np.float64)
    chains = Navigation(
        nodes=aligned_empty(0),
        courses=Courses(*(np.zeros(tracks, kind) for kind in kinds)),
        node_offsets=np.zeros(tracks + 1, np.int64),
        node_of_hit=np.empty(len(hits.plane), np.int64),
        at_turn=np.zeros(len(hits.plane), np.bool_),
    )
    _chain(hits, geometry, chains)
    chains = chains._replace(nodes=aligned_empty(chains.node_offsets[-1] + 1))
    _fill(hits, geometry, chains, flags)
    return chains


def status_before_fit(hits: Hits, courses: Courses, detector: Detector) -> Array:
    status = np.where(courses.is_sideways, Status.UNDERCONSTRAINED, Status.OK).astype(np.int8)
    turning = np.flatnonzero(courses.turns)
    if len(turning):
        possible = _revisits(hits, turning, len(detector.planes)) & detector.has_field
        possible &= courses.shortest_leg[turning] >= SHORTEST_LEG
        status[turning[~possible]] = Status.OUT_OF_ORDER
    return status


def _revisits(hits: Hits, tracks: Array, planes: int) -> Array:
    """A track that really turns back crosses some plane a second time."""
    counts = np.diff(hits.offsets)[tracks]
    visits = np.repeat(np.arange(len(tracks)), counts) * planes
    visits += hits.plane[rows_of(hits.offsets, tracks)]
    return np.bincount(np.unique(visits) // planes, minlength=len(tracks)) < counts


@device
def _first_return(plane: Array, first: int, stop: int) -> int:
    """The first of these hits whose plane was met before among them, or -1."""
    for hit in range(first + 1, stop):
        for earlier in range(first, hit):
            if plane[earlier] == plane[hit]:
                return hit
    return -1


@inlined
def _station_of(geometry: Geometry, plane: int) -> int:
    """An unsigned index spares the test for a negative one, as counting from zero does."""
    return geometry.station[np.uint32(plane)]


@device
def _chain_turn(plane: Array, node_of_hit: Array, at_turn: Array, last_move: int, hit: int) -> int:
    """Returns the next free node. The turning point lies between the last move and this hit's.

    Those steps go straight from hit to hit, as the track may not reach the stations between.
    """
    count, back = node_of_hit[last_move], _first_return(plane, last_move + 1, hit + 1)
    for step in range(last_move, hit + 1):
        # Hits of one crossing, as of an x and a y plane at one z, have no step between.
        apart = back < 0 or step in (last_move, back - 1, hit)
        at_turn[step], node_of_hit[step] = apart, count
        count += 1
    return count


@kernel
def _chain(hits: Hits, geometry: Geometry, chains: Navigation) -> None:
    """Find each track's turns, and count its nodes."""
    courses, count = chains.courses, 0
    for track in range(len(courses.turns)):
        own = slice(hits.offsets[track], hits.offsets[track + 1])
        plane, node_of_hit = hits.plane[own], chains.node_of_hit[own]
        turns, leg, shortest_leg = 0, 0, len(plane)
        first_direction, direction, last_move = 0, 0, 0
        here = _station_of(geometry, plane[0]) if len(plane) else 0
        for hit in range(len(plane) - 1):
            there = _station_of(geometry, plane[hit + 1])
            move, here, node_of_hit[hit] = there - here, there, count
            count += max(abs(move), 1)
            if move * direction <= 0:
                if not move:
                    continue
                if direction:
                    count = _chain_turn(plane, node_of_hit, chains.at_turn[own], last_move, hit)
                    shortest_leg = min(shortest_leg, leg) if turns else shortest_leg
                    turns, leg = turns + 1, 0
                direction = 1 if move > 0 else -1
                first_direction = first_direction if first_direction else direction
            last_move, leg = hit, leg + 1
        if len(plane):
            node_of_hit[-1], count = count, count + 1
        chains.node_offsets[track + 1], courses.direction[track] = count, first_direction
        courses.turns[track], courses.shortest_leg[track] = turns, shortest_leg


@device
def _repeats_earlier(geometry: Geometry, plane: Array, position: Array, hit: int) -> bool:
    for earlier in range(hit - 1, -1, -1):
        if _station_of(geometry, plane[earlier]) != _station_of(geometry, plane[hit]):
            break
        if plane[earlier] == plane[hit] and position[earlier] == position[hit]:
            return True
    return False


@kernel
def _fill(hits: Hits, geometry: Geometry, chains: Navigation, flags: Array) -> None:
    for track in range(len(hits.offsets) - 1):
        own = slice(hits.offsets[track], hits.offsets[track + 1])
        if own.start < own.stop:
            plane, rows, courses = hits.plane[own], chains.node_of_hit[own], chains.courses
            measured = plane, hits.position[own], hits.sigma[own], flags[own]
            finest = _fill_hits(geometry, *measured, rows, chains.nodes)
            length = _fill_steps(geometry, plane, chains.at_turn[own], rows, chains.nodes)
            courses.sigma_over_length[track] = finest / length
            courses.is_sideways[track] = _is_sideways(geometry.planes, plane)
    for hit in range(len(hits.side)):
        side = -hits.side[hit] if flags[hit] == _SIDE_CORRECTED else hits.side[hit]
        chains.nodes[np.uint64(chains.node_of_hit[hit]), 3] = geometry.drift_velocity * side


@inlined
def _fill_hits(
    geometry: Geometry,
    plane: Array,
    position: Array,
    given: Array,
    flags: Array,
    rows: Array,
    nodes: Array,
) -> float:
    """Of one track. Returns the error of its best hit."""
    finest, last_z = LARGEST_SIGMA, np.nan
    for hit in range(len(plane)):
        sensor, node = geometry.planes[np.uint32(plane[hit])], nodes[np.uint64(rows[hit])]
        prefetch(nodes, LINE * (rows[hit] + _AHEAD))
        z, measured, sigma, slope_error = sensor[0], position[hit] - sensor[3], sensor[4], sensor[5]
        if len(given):
            sigma, slope_error = given[hit], 0.0
        flaw, is_sound = 0, LEAST_SIGMA < sigma < LARGEST_SIGMA
        if not (is_sound and abs(measured) <= sensor[6] + EDGE_IN_SIGMA * sigma):
            flaw = _OUTSIDE_PLANE if is_sound and abs(measured) < np.inf else _NOT_FINITE
        elif z == last_z and _repeats_earlier(geometry, plane, position, hit):
            flaw = _DUPLICATE
        if flaw:
            flags[hit], measured, sigma = flags[hit] if flags[hit] else flaw, 0.0, 1.0
        else:
            finest = min(finest, sigma)
        node[0], node[1], node[2], node[3] = z, sensor[1], sensor[2], 0.0
        node[4], node[5], node[6], node[7] = measured, sigma * sigma, slope_error, NOWHERE
        last_z = z
    return finest


@inlined
def _fill_steps(
    geometry: Geometry, plane: Array, at_turn: Array, rows: Array, nodes: Array
) -> float:
    """One track's media and waypoints. Returns its whole way in z."""
    length, station_z, there = 1e-9, geometry.station_z, _station_of(geometry, plane[0])
    for hit in range(len(plane) - 1):
        here, there, row = there, _station_of(geometry, plane[hit + 1]), rows[hit]
        length += abs(station_z[np.uint64(there)] - station_z[np.uint64(here)])
        # The medium of a step at a turn depends on the track, and is looked up later.
        if here != there and not at_turn[hit]:
            is_onward = there > here
            nodes[np.uint64(row), 7] = 2 * here + is_onward
            for passed in range(1, abs(there - here)):
                station, node = here + passed if is_onward else here - passed, nodes[row + passed]
                for column in range(LINE):
                    node[column] = 0.0
                node[0], node[7] = station_z[station], 2 * station + is_onward
    return length


@inlined
def _is_sideways(planes: Array, plane: Array) -> bool:
    sin, cos = planes[plane[0], 1], planes[plane[0], 2]
    for hit in range(len(plane)):
        if abs(planes[plane[hit], 1] * cos - planes[plane[hit], 2] * sin) >= 1e-9:
            return False
    return sin != 0
