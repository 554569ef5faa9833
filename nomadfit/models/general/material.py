"""The material that each step crosses: thin surfaces, tubes and the density map.

It is summed into one row of Medium for the step, with the mean and the spread of its place. For a
straight step that gives exactly the covariance of all the separate scatterers.
"""

from typing import Any, NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.detector.model import Detector, Shape
from nomadfit.models.general.boxes import SPARE, BoxTree, Descent, NearPairs, box_tree, descend
from nomadfit.models.general.crossings import Surface, surface_rows
from nomadfit.models.general.frames import Motion3D
from nomadfit.models.general.pieces import (
    BLOCK,
    Block,
    Pieces,
    Segment,
    Steps,
    cut,
    list_pieces,
    list_steps,
    measure,
)
from nomadfit.models.general.scatterers import Substance, Tube, substance_rows
from nomadfit.models.general.spans import Spans, bounds_of, spans_met
from nomadfit.models.maps import Maps, add_boxes, maps_of, write_medium
from nomadfit.simd.control import Carried, loop, loop_while, when_any
from nomadfit.simd.jit import device, kernel
from nomadfit.simd.lanes import Condition, Real, indicator, magnitude, maximum, minimum, where
from nomadfit.simd.matrices import Vector, dot
from nomadfit.simd.memory import LINE, Buffer, aligned_empty, fields, runs
from nomadfit.simd.prefetch import prefetch
from nomadfit.simd.tables import unsigned
from nomadfit.simd.tracing import lane_function
from nomadfit.simd.vectors import either, minus, plus

OWN_NODES, OWN_DISTANCE = 3, 1.0  # a sensor met within so many nodes and cm of its hit is that hit
_NOTHING = [0.0] * 8
_AHEAD = 16


class MatterTables(NamedTuple):
    surfaces: Buffer  # rows of Surface: the sensors, and then the passive ones
    sensors: Real
    substances: Buffer  # a row of Substance a material
    tubes: Buffer  # rows of Tube
    in_tubes: Buffer  # rows of Substance
    least_pieces: Real


class MaterialTables(NamedTuple):
    matter: MatterTables
    planes: BoxTree  # those that have material
    others: Spans  # the cylinders and discs that have
    maps: Maps
    has_boxes: bool  # of the density map

    @classmethod
    def of(cls, detector: Detector) -> "MaterialTables":
        rows, maps = surface_rows(detector.sensors, detector.passive), maps_of(detector)
        surface, tubes = fields(Surface, rows), detector.tubes
        solid = (surface.thickness > 0) & (surface.shape != Shape.WIRE)
        planes = np.flatnonzero(solid & (surface.shape == Shape.PLANE))
        others = np.flatnonzero(solid & (surface.shape != Shape.PLANE))
        families, items = box_tree(*_corners(fields(Surface, rows[planes])))
        sizes = aligned_empty(len(tubes.density))
        sizes[:, :4] = np.column_stack([tubes.z, tubes.r])
        densities = np.array([each.density for each in detector.density.materials])
        return cls(
            MatterTables(
                rows,
                float(len(detector.sensors)),
                substance_rows(maps.constants, densities),
                sizes,
                substance_rows(maps.constants[tubes.material], tubes.density),
                float(maps.least_pieces),
            ),
            BoxTree(families, np.append(planes, -1)[items].astype(np.int32)),
            Spans.of(bounds_of(fields(Surface, rows[others])), others),
            maps,
            bool(detector.density.density.any()),
        )


def _corners(plane: Any) -> tuple[Array, Array]:
    half_v = np.maximum(abs(plane.v_low), abs(plane.v_high))
    half_u = np.maximum(abs(plane.u_low), abs(plane.u_high)) + abs(plane.taper) * half_v
    extent = half_u * np.abs(plane.u) + half_v * np.abs(plane.v) + 1e-6
    return (plane.centre - extent).T, (plane.centre + extent).T


class _LookingUp(NamedTuple):
    matter: MatterTables
    steps: Steps
    block: Block
    pieces: Pieces
    pairs: NearPairs


def look_up(tables: MaterialTables, steps: Steps, tracks: Array) -> None:
    """Bring the material of these tracks up to date with their references."""
    tracks, room = tracks.astype(np.int64), 16 * BLOCK
    while len(tracks):
        block = Block.empty(int((steps.offsets[tracks + 1] - steps.offsets[tracks]).max()))
        done = _look_up(tables, steps, tracks, block, Pieces.empty(room), Descent.empty(8 * room))
        tracks, room = tracks[done:], 4 * room


@kernel
def _look_up(
    tables: MaterialTables, steps: Steps, tracks: Array, block: Block, pieces: Pieces, room: Descent
) -> int:
    """Returns how many of the tracks are done. For the next there is too little room."""
    done, job = 0, _LookingUp(tables.matter, steps, block, pieces, room.pairs)
    while done < len(tracks):
        listed, length = list_steps(steps, tracks[done:], block)
        _start((job, length))
        count = list_pieces(steps.sensor, block, length, pieces)
        if count < 0:
            break
        _cut((job, count))
        segments = pieces.segments[:count]
        for search in range(2):
            if search:
                met = spans_met(tables.others, segments, room)
            else:
                met = descend(tables.planes, segments, room)
            if met < 0:
                return done
            met = _worth_testing(room.pairs, met, pieces.ends, tables.matter.surfaces, search == 0)
            _add_crossed((job, met))
        if tables.has_boxes:
            _add_map(tables.maps, pieces.step, segments, block.sums)
        _finish(steps, block, length)
        done += listed
    return done


@lane_function
def _start(given: tuple[_LookingUp, Any]) -> None:
    """Measure each step, and begin its sums with the sensor at its start."""
    (matter, steps, block, _, _), count = given
    for first, row in runs(count):
        node, after = block.node.run(first), block.after.run(first)
        a, b = (Motion3D(*steps.reference.rows(at)) for at in (node, after))
        path, pieces = measure(a, b, matter.least_pieces)
        block.path.set_run(first, path)
        block.pieces.set_run(first, pieces)
        # Of several hits on one crossing, the last has the sensor's material behind it.
        own = steps.sensor.at(node)
        is_shared = _is_same(own, steps.sensor.at(after)) & (path < OWN_DISTANCE)
        counts, own = (own >= 0.0) & (node < after) & ~is_shared, maximum(own, 0.0)
        later = block.node.at(minimum(row + _AHEAD, count.lanes))
        matter.surfaces.prefetch(steps.sensor.at(later))
        flat = Surface(*matter.surfaces.rows(own), *[0.0] * (len(Surface._fields) - LINE))
        normal = Carried(flat.normal)
        with when_any(flat.has_shape(Shape.CYLINDER)):
            normal.set(Surface.at(matter.surfaces, own).normal_at(a.point))
        substance = _substance(matter.substances, flat.material)
        sums = substance.sheet(flat.thickness, normal.get(), a.direction, path)
        block.sums.set_rows(row, either(counts & (flat.thickness > 0.0), sums, _NOTHING))


@lane_function
def _cut(given: tuple[_LookingUp, Any]) -> None:
    """Also adds the tubes."""
    (matter, steps, block, pieces, _), count = given
    cut(steps.reference, block, pieces, count)
    for number in loop(matter.tubes.height):
        tube = Tube(*matter.tubes.rows(number.lanes, len(Tube._fields)))
        substance = _substance(matter.in_tubes, number.lanes)
        for first, row in runs(count):
            sums = tube.sums(substance, Segment(*pieces.segments.rows(row)))
            block.sums.add_to_rows(
                pieces.step.run(first), either(row < count.lanes, sums, _NOTHING)
            )


@device
def _worth_testing(
    pairs: NearPairs, count: int, ends: Array, surfaces: Array, are_flat: bool
) -> int:
    """A straight piece that starts or ends on a plane cannot cross it again."""
    kept = 0
    for i in range(count):
        piece, surface = unsigned(pairs.segment[i]), pairs.item[i]
        pairs.segment[unsigned(kept)], pairs.item[unsigned(kept)] = piece, surface
        kept += (not are_flat) | ((surface != ends[piece, 0]) & (surface != ends[piece, 1]))
    for i in range(kept * are_flat):
        for column in range(0, surfaces.shape[1], LINE):
            prefetch(surfaces, surfaces.shape[1] * pairs.item[i] + column)
    for i in range(kept, kept + SPARE):
        pairs.segment[i] = pairs.item[i] = 0
    return kept


@lane_function
def _add_crossed(given: tuple[_LookingUp, Any]) -> None:
    job, count = given
    matter, steps, block, pieces, pairs = job
    for first, row in runs(count):
        piece, number = pairs.segment.run(first), pairs.item.run(first)
        surface, segment = (
            Surface.at(matter.surfaces, number),
            Segment(*pieces.segments.rows(piece)),
        )
        one, two = either(
            row < count.lanes, surface.crossings(segment.start, segment.move), (-1, -1)
        )
        left = Carried([where(one >= 0.0, one, two), where(one >= 0.0, two, -1.0)])
        with when_any(left.get()[0] >= 0.0):
            step, total = pieces.step.at(piece), Carried(_NOTHING)
            node, substance = block.node.at(step), _substance(matter.substances, surface.material)
            a, b = (Motion3D(*steps.reference.rows(at)) for at in (node, block.after.at(step)))
            for _ in loop_while(2, lambda: left.get()[0] >= 0.0):  # noqa: B023
                at, later = left.get()
                point = plus(segment.start, (at, segment.move))
                lever = segment.lever - at * segment.length
                back = minus(a.direction, b.direction)
                heading = plus(b.direction, (lever / block.path.at(step), back))
                sums = substance.sheet(surface.thickness, surface.normal_at(point), heading, lever)
                is_new = (at >= 0.0) & ~_is_a_hit(job, step, where(at >= 0.0, number, 1e9), point)
                total.add(either(is_new, sums, _NOTHING))
                left.set([later, -1.0])
            block.sums.add_to_rows(step, total.get())


def _is_a_hit(job: _LookingUp, step: Real, surface: Real, point: Vector) -> Condition:
    steps, found = job.steps, Carried([0.0])
    with when_any(surface < job.matter.sensors):
        track, node = job.block.track.at(step), job.block.node.at(step)
        first, last = steps.offsets.at(track), steps.offsets.at(track + 1.0) - 1.0
        for i in loop(2 * OWN_NODES + 2):
            near = minimum(maximum(node - OWN_NODES + i.lanes, first), last)
            apart = minus(steps.reference.rows(near, 3), point)
            is_close = dot(apart, apart) < OWN_DISTANCE**2
            found.add([indicator(is_close & _is_same(steps.sensor.at(near), surface))])
    return found.get()[0] > 0.0


def _is_same(one: Real, other: Real) -> Condition:
    return magnitude(one - other) < 0.5


def _substance(rows: Buffer, number: Real) -> Substance:
    return Substance(*rows.rows(number, len(Substance._fields)))


@device
def _add_map(maps: Maps, step: Array, segments: Array, sums: Array) -> None:
    for piece in range(len(segments)):
        segment = segments[piece]
        x, y, z = segment[0] + 0.5 * segment[3], segment[1] + 0.5 * segment[4], segment[2]
        rise = segment[5] if abs(segment[5]) > 1e-9 else 1e-9
        add_boxes(maps, x, y, z, z + rise, segment[6], segment[7], sums[step[piece]])


@device
def _finish(steps: Steps, block: Block, length: int) -> None:
    """Turn each step's sums into a Medium."""
    thickness = 0.0
    for step in range(length):
        node, sums = unsigned(block.node[step]), block.sums[step]
        for c in range(6):
            steps.searched_at[node, c] = steps.reference[node, c]
        steps.in_sheets[node], sums[0] = sums[0] / (sums[1] + 1e-300), 0.0
        write_medium(sums, block.path[step], steps.material[node])
        steps.thickness[unsigned(block.track[step])] = thickness = thickness + sums[1]
        thickness = 0.0 if block.after[step] == block.node[step] else thickness
