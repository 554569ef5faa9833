"""The first reference trajectory, from the hits alone, for a track in any direction.

Hits with two coordinates are points already, and the others get theirs from a spline.
"""

from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array, rows_of
from nomadfit.models.general.chords import distance, follow
from nomadfit.models.general.measurements import ANY_WAY, HitLines
from nomadfit.models.general.spline import StepField, spline_points
from nomadfit.physics.particles import CURVATURE_PER_TESLA, SPEED_OF_LIGHT
from nomadfit.simd.jit import kernel
from nomadfit.simd.tables import unsigned

SHORTEST_STEP = 1.0  # cm: a shorter one has no direction to speak of


class Seeding(NamedTuple):
    """A batch's tables. The last three have an entry a track, which its seed sets."""

    offsets: Array
    lines: HitLines
    reference: Array
    sigma_over_length: Array
    kick: Array  # GeV: the field's, across the track
    doubles_back: Array  # its points run against the direction that they had a step before


class _Points(NamedTuple):
    """The used hits of the tracks that have two or more."""

    tracks: Array
    needs_spline: Array
    offsets: Array
    nodes: Array
    motions: Array


def seed(
    batch: Seeding, tracks: Array, used: Array, field: StepField, axis: Array, robust: bool
) -> None:
    """`axis` is the field's main direction."""
    most, count = int(np.sum(batch.offsets[tracks + 1] - batch.offsets[tracks])), len(tracks)
    columns = np.empty(count, bool), np.zeros(count + 1, np.int64), np.empty(most, np.int64)
    points = _Points(tracks.astype(np.int64), *columns, np.empty((most, 8)))
    if not (count := _gather(batch, used, points)):
        return
    offsets = points.offsets[: count + 1]
    motions, splined = points.motions[: offsets[-1]], points.needs_spline[:count] | robust
    if splined.any():
        rows, counts = rows_of(offsets, np.flatnonzero(splined)), np.diff(offsets)[splined]
        lines = batch.lines.rows.take(points.nodes[rows], 0)
        motions[rows, :3] = spline_points(lines, counts, field, axis, robust)
    fields = field(motions[:, :3])
    lengths = follow(motions, fields, offsets)
    _scatter(batch, points._replace(offsets=offsets), fields, lengths, robust)
    gaps = np.diff(offsets) < np.diff(batch.offsets)[points.tracks[:count]]
    if gaps.any():
        _fill_in(
            batch.reference, batch.lines.rows, used, batch.offsets, points.tracks[:count][gaps]
        )


@kernel
def _gather(batch: Seeding, used: Array, points: _Points) -> int:
    count, lines = 0, batch.lines.rows
    for track in points.tracks:
        row, needs_spline = points.offsets[count], False
        for node in range(unsigned(batch.offsets[track]), unsigned(batch.offsets[track + 1])):
            if lines[node, 14] == 0 and batch.lines.can_slide[node]:  # an earlier seed's verdict
                lines[node, 14] = ANY_WAY
            if used[node]:
                for c in range(3):
                    points.motions[unsigned(row), c] = lines[node, c]
                needs_spline |= lines[node, 10] == 0
                points.nodes[row], row = node, row + 1
        if row > points.offsets[count] + 1:
            points.tracks[count], points.needs_spline[count] = track, needs_spline
            points.offsets[count + 1], count = row, count + 1
    return count


@kernel
def _scatter(batch: Seeding, points: _Points, fields: Array, lengths: Array, robust: bool) -> None:
    motions = points.motions
    for number in range(len(points.offsets) - 1):
        track, last = points.tracks[number], points.offsets[number + 1] - 1
        finest, kick, doubles_back, x, y, z = np.inf, 0.0, False, 0.0, 0.0, 0.0
        for i in range(points.offsets[number], last + 1):
            node, square, along = unsigned(points.nodes[i]), 0.0, 0.0
            for c in range(8):
                batch.reference[node, c] = motions[i, c]
            for c in range(3):
                square += fields[i, c] * fields[i, c]
                along += fields[i, c] * motions[i, 3 + c]
            finest = min(finest, batch.lines.variance[node])
            if i < last:
                kick += np.sqrt(abs(square - along * along)) * lengths[i]
            if lengths[i] > SHORTEST_STEP:
                a, b = motions[i], motions[i + 1]
                dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
                doubles_back |= x * dx + y * dy + z * dz < 0
                x, y, z = dx, dy, dz
        batch.sigma_over_length[track] = np.sqrt(finest) / (
            SPEED_OF_LIGHT * motions[last, 7] + 1e-9
        )
        batch.kick[track] = CURVATURE_PER_TESLA * kick
        if not robust:  # a robust spline smooths a step back away
            batch.doubles_back[track] = doubles_back


@kernel
def _fill_in(reference: Array, lines: Array, used: Array, offsets: Array, tracks: Array) -> None:
    """Place the nodes that had no say in the seed. One whose sensor is out of the track's way
    stays where it is put: it gets no reach."""
    for track in tracks:
        first, stop = offsets[track], offsets[track + 1]
        below = above = -1
        for node in range(first, stop):
            if used[node]:
                below = node
                continue
            if above < node:
                above = node
                while above < stop and not used[above]:
                    above += 1
            low, high = below if below >= 0 else above, above if above < stop else below
            if high < 0 or low >= stop:
                continue
            share = (node - low) / (high - low) if high > low else 0.0
            for c in range(8):
                reference[node, c] = reference[low, c] + share * (
                    reference[high, c] - reference[low, c]
                )
            motion, line = reference[node], lines[node]
            size = max(np.sqrt(motion[3] ** 2 + motion[4] ** 2 + motion[5] ** 2), 1e-30)
            on_line = gap = speed = 0.0
            for c in range(3):
                motion[3 + c] /= size
                on_line += motion[3 + c] * line[6 + c]
            for c in range(3):
                j, k = (c + 1) % 3, (c + 2) % 3
                normal = line[3 + j] * line[6 + k] - line[3 + k] * line[6 + j]
                if line[3] == 0 and line[4] == 0 and line[5] == 0:
                    normal = motion[3 + c] - on_line * line[6 + c]
                gap, speed = gap + normal * (line[c] - motion[c]), speed + normal * motion[3 + c]
            span = distance(reference, low, high)
            if high == low:  # beyond an end, the track's own length is the measure
                other = stop - 1 if below < 0 else first
                while not used[other]:
                    other += -1 if below < 0 else 1
                span = distance(reference, low, other)
            if not abs(gap) < abs(speed) * (span + 1.0):
                line[14] = 0.0
