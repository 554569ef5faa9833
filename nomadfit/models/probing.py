"""What straight segments meet in any detector: its matter, as the fit finds it, and its sensors."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.detector.model import Detector, Shape, Surfaces
from nomadfit.models.general.apparatus import apparatus_of
from nomadfit.models.general.boxes import BoxTree, NearPairs, box_tree, boxes_met
from nomadfit.models.general.crossings import FAR, Surface
from nomadfit.models.general.material import look_up
from nomadfit.models.general.pieces import Steps
from nomadfit.models.general.step import LEAST_COSINE
from nomadfit.models.track_model import XI_A_GRAM
from nomadfit.physics.material import Medium
from nomadfit.simd.jit import kernel
from nomadfit.simd.lanes import where
from nomadfit.simd.memory import Buffer
from nomadfit.simd.tracing import lane_function


class Traversed(NamedTuple):
    radiation_lengths: Array
    grammage: Array  # g/cm2, as in `Crossed`


def matter_between(detector: Detector, start: Array, end: Array) -> Traversed:
    """From each row of (x, y, z) to its partner."""
    count, direction = len(start), end - start
    reference = np.zeros((2 * count, 8))
    reference[::2, :3], reference[1::2, :3] = start, end
    reference[:, 3:6] = np.repeat(direction / np.linalg.norm(direction, axis=1)[:, None], 2, axis=0)
    steps = Steps.between(reference, np.full(2 * count, -1))
    look_up(apparatus_of(detector).material, steps, np.arange(count))
    found = Medium(*steps.material[::2].T)
    return Traversed(np.array(found.inverse_x0), np.array(found.xi) / XI_A_GRAM)


def boxes_around(surfaces: Surfaces) -> tuple[Array, Array]:
    """The lowest and the highest corner of each. An unlimited plane reaches to FAR."""
    bounds, is_disc = np.clip(surfaces.bounds, -FAR, FAR), surfaces.shape == Shape.DISC
    half, is_flat = (
        abs(bounds).reshape(-1, 2, 2).max(axis=2),
        is_disc | (surfaces.shape == Shape.PLANE),
    )
    half[is_disc, 1] = half[is_disc, 0]
    half[:, 0] = is_flat * (half[:, 0] + abs(surfaces.taper) * half[:, 1])
    extent = half[:, :1] * abs(surfaces.u) + half[:, 1:] * abs(surfaces.v) + 1e-6
    extent += (surfaces.radius * ~is_flat)[:, None] * np.sqrt(np.maximum(1 - surfaces.v**2, 0))
    return surfaces.centre - extent, surfaces.centre + extent


@lru_cache(maxsize=8)
def _search_in(detector: Detector, is_passive: bool) -> tuple[BoxTree, Array]:
    """The tree, and the rows of Surface."""
    rows, count = apparatus_of(detector).material.matter.surfaces, len(detector.sensors)
    surfaces = detector.passive if is_passive else detector.sensors
    return box_tree(*boxes_around(surfaces)), rows[count:] if is_passive else rows[:count]


def surfaces_between(
    detector: Detector, start: Array, end: Array, is_passive: bool = False
) -> tuple[Array, Array, Array]:
    """For each crossing of a sensor or a wire's cell, or else of a passive surface: the segment,
    the surface, and the share."""
    (tree, rows), segments = _search_in(detector, is_passive), np.c_[start, end - start]
    pairs = boxes_met(tree, segments)
    shares = np.empty((len(pairs.item), 2))
    _cross(_Crossing(rows, segments, pairs, shares))
    crossed = np.nonzero(shares >= 0)
    segment, surface = (column[crossed[0]].astype(np.intp) for column in pairs)
    return segment, surface, shares[crossed]


def sheet_depth(detector: Detector, point: Array, direction: Array, reach: Array) -> Array:
    """The longest path through a sheet that a line enters within `reach` of each point, or 0."""
    depth = np.zeros(len(point))
    for is_passive, sheets in ((False, detector.sensors), (True, detector.passive)):
        thickness = sheets.thickness * (sheets.material >= 0) * (sheets.shape != Shape.WIRE)
        if not thickness.any():
            continue
        length = reach + thickness.max() / (2 * LEAST_COSINE)
        move = length[:, None] * direction
        line, sheet, share = surfaces_between(detector, point - move, point + move, is_passive)
        path, axis = (2 * share - 1) * length[line], sheets.v[sheet]
        outward = point[line] + path[:, None] * direction[line] - sheets.centre[sheet]
        outward -= np.sum(outward * axis, axis=1, keepdims=True) * axis
        is_round = sheets.shape[sheet, None] == Shape.CYLINDER
        normal = np.where(is_round, outward, np.cross(sheets.u[sheet], axis))
        cosine = abs(np.sum(normal * direction[line], axis=1)) / np.linalg.norm(normal, axis=1)
        own = thickness[sheet] / np.maximum(cosine, LEAST_COSINE)
        np.maximum.at(depth, line, own * (abs(path) < reach[line] + own / 2))
    return depth


class _Crossing(NamedTuple):
    surfaces: Buffer
    segments: Buffer
    pairs: NearPairs
    shares: Buffer  # two for each pair


@lane_function
def _cross_pairs(job: _Crossing) -> None:
    for row in job.shares.each_row():
        surface = Surface.at(job.surfaces, job.pairs.item.at(row))
        segment = job.segments.gathered(job.pairs.segment.at(row), 6)
        one, two = surface.crossings(segment[:3], segment[3:])
        passing = surface.passing(segment[:3], segment[3:])
        job.shares.scatter(row, [where(surface.has_shape(Shape.WIRE), passing, one), two])


@kernel
def _cross(job: _Crossing) -> None:
    _cross_pairs(job)
