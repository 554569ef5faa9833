"""The first reference trajectory, from the hits alone, for a track in any direction.

Hits with two coordinates are points already, and the others get theirs from a spline.
"""

from typing import Any, NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.models.general.chords import Polyline
from nomadfit.models.general.frames import Motion3D
from nomadfit.models.general.gaps import fill_in
from nomadfit.models.general.measurements import ANY_WAY, HitLine, HitLines
from nomadfit.models.general.spline import ROBUST_ROUNDS, ROUNDS, Spline
from nomadfit.models.general.step import Field
from nomadfit.physics.particles import CURVATURE_PER_TESLA
from nomadfit.simd.control import Carried, largest, loop, when, when_any
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.jit import kernel
from nomadfit.simd.lanes import Real, indicator, magnitude, minimum, where
from nomadfit.simd.matrices import Vector, dot
from nomadfit.simd.memory import Buffer, Scratch, empty_lanes, lane_groups
from nomadfit.simd.tables import unsigned
from nomadfit.simd.tracing import lane_function
from nomadfit.simd.vectors import either, minus

SHORTEST_STEP = 1.0  # cm: a shorter one has no direction to speak of
_SLOTS = Polyline.SLOTS + Spline.SLOTS + 1


class Seeding(NamedTuple):
    """A batch's tables. The last four have an entry a track, which its seed sets."""

    offsets: Buffer
    lines: HitLines
    reference: Buffer
    sigma_over_length: Buffer
    kick: Buffer  # GeV: the field's, across the track
    doubles_back: Buffer  # its points run against the direction that they had a step before
    has_gaps: Buffer  # hits that were not used


class _Points(NamedTuple):
    """The used hits of the tracks that have two or more."""

    tracks: Buffer
    needs_spline: Buffer
    offsets: Buffer
    nodes: Buffer


class _Seeding(NamedTuple):
    batch: Seeding
    points: _Points
    groups: Buffer
    field: Field
    axis: Vector
    robust: Any
    scratch: Buffer


def seed(
    batch: Seeding, tracks: Array, used: Array, field: Field, axis: Vector, robust: bool
) -> None:
    """`axis` is the field's main direction."""
    most, count = int(np.sum(batch.offsets[tracks + 1] - batch.offsets[tracks])), len(tracks)
    columns = np.empty(count, bool), np.zeros(count + 1, np.int64), np.empty(most, np.int32)
    points = _Points(tracks.astype(np.int64), *columns)
    if not (count := _gather(batch, used, points)):
        return
    lengths, tracks = np.diff(points.offsets[: count + 1]), points.tracks[:count]
    scratch = empty_lanes(_SLOTS * (lengths.max() + 2))
    _seed(
        _Seeding(
            batch, points, lane_groups(np.arange(count), lengths), field, axis, robust, scratch
        )
    )
    if len(tracks := tracks[batch.has_gaps[tracks]]):
        fill_in(batch.reference, batch.lines.rows, used, batch.offsets, tracks)


@kernel
def _gather(batch: Seeding, used: Array, points: _Points) -> int:
    count, lines = 0, batch.lines
    for track in points.tracks:
        first, stop = batch.offsets[track], batch.offsets[track + 1]
        row, needs_spline = points.offsets[count], False
        for node in range(unsigned(first), unsigned(stop)):
            if batch.has_gaps[track] and lines.can_slide[node]:  # whatever an earlier seed found
                lines.rows[node, 14] = ANY_WAY
            if used[node]:
                needs_spline |= lines.has_strips[track] and lines.rows[node, 10] == 0
                points.nodes[unsigned(row)], row = node, row + 1
        batch.has_gaps[track] = row - points.offsets[count] < stop - first
        if row > points.offsets[count] + 1:
            points.tracks[count], points.needs_spline[count] = track, needs_spline
            points.offsets[count + 1], count = row, count + 1
    return count


@lane_function
def _seed_groups(job: _Seeding) -> None:
    points, lines = job.points, job.batch.lines.rows
    for index in loop(job.groups.height):
        number, scratch = job.groups.row_as_lanes(index), Scratch(job.scratch, _SLOTS)
        first, is_robust = points.offsets.at(number), job.robust.lanes > 0.0
        track = Polyline(points.offsets.at(number + 1.0) - first, scratch)
        spline, nodes = Spline(track, job.axis, scratch), scratch.numbers()
        following = job.groups.row_as_lanes(index + (index + 1 < job.groups.height))
        ahead = points.nodes.at(points.offsets.at(following))
        for k in loop(track.length + 2):  # the spline reads two more
            nodes[k] = points.nodes.at(first + minimum(k.lanes, track.count - 1.0))
            track.motions[k] = Motion3D(*lines.rows(nodes[k], 3), *[0.0] * 5)
            lines.prefetch(ahead + k.lanes)
        splined = is_robust | (points.needs_spline.at(number) > 0.0)
        with when_any(splined):
            for k in loop(track.length + 2):
                spline.lines[k] = HitLine(*lines.rows(nodes[k], len(HitLine._fields)))
            spline.guess_legs()
        for done in loop(largest(where(is_robust, ROBUST_ROUNDS, where(splined, ROUNDS, 1)))):
            with when_any(splined):
                spline.solve(done.lanes < 0.5, is_robust, splined)
            track.follow(job.field)
        _write(job, points.tracks.at(number), track, nodes)


@kernel
def _seed(job: _Seeding) -> None:
    _seed_groups(job)


def _write(job: _Seeding, number: Real, track: Polyline, nodes: Any) -> None:
    batch, sums, heading = job.batch, Carried([0.0] * 3), Carried([0.0] * 3)
    spare_row, finest = (batch.reference.height - 1).lanes, Carried([np.inf])
    for k in loop(track.length):
        motion, leg = track.motions[k], track.legs[k]
        batch.reference.set_rows(where(track.has(k), nodes[k], spare_row), motion)
        finest.set([minimum(finest.get()[0], batch.lines.variance.at(nodes[k]))])
        across = sqrt(magnitude(dot(leg.field, leg.field) - dot(leg.field, motion.direction) ** 2))
        move, is_long = minus(track.motions[k + 1].point, motion.point), leg.length > SHORTEST_STEP
        goes_back = indicator(is_long & (dot(move, heading.get()) < 0.0))
        sums.add(either(track.has(k + 1), [leg.length, across * leg.length, goes_back], [0.0] * 3))
        heading.set(either(is_long, move, heading.get()))
    whole, integral, reversals = sums.get()
    batch.sigma_over_length.set(number, sqrt(finest.get()[0]) / (whole + 1e-9))
    batch.kick.set(number, CURVATURE_PER_TESLA * integral)
    with when(job.robust < 1):  # a robust spline smooths a step back away
        batch.doubles_back.set(number, reversals)
