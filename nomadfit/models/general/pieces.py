"""Cut the steps whose material is out of date into straight pieces, a block at a time."""

from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.models.general.boxes import SPARE
from nomadfit.models.general.crossings import FAR
from nomadfit.models.general.frames import Motion3D
from nomadfit.simd.control import Index
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.jit import device, inlined
from nomadfit.simd.lanes import Real, maximum, minimum, where
from nomadfit.simd.matrices import Vector, dot
from nomadfit.simd.memory import Buffer, aligned_empty, runs
from nomadfit.simd.tables import unsigned
from nomadfit.simd.vectors import minus, plus, scaled

TURN_A_PIECE = 0.08  # radians
MOST_PIECES = 64
# A track is searched again once a node has moved so many cm, or turned by so many radians.
MOVED, TURNED = 0.3, 0.01
BLOCK = 256  # steps: enough to fetch their surfaces early, and few enough for the nearest caches


class Steps(NamedTuple):
    """The first two have an entry a track, and the others a row a node."""

    offsets: Buffer
    thickness: Buffer  # in radiation lengths
    sensor: Buffer  # -1 at a waypoint
    reference: Buffer
    searched_at: Buffer  # its point and direction when the material was last looked up
    material: Buffer
    in_sheets: Buffer  # the share of thin surfaces in its radiation lengths

    @classmethod
    def along(cls, offsets: Array, sensor: Array, reference: Array) -> "Steps":
        """Of which none has been searched."""
        searched_at, nodes = np.empty((len(reference), 6), np.float32), len(reference)
        searched_at[offsets[:-1][offsets[:-1] < nodes], 0] = np.nan
        found = searched_at, aligned_empty(nodes), np.zeros(nodes)
        return cls(offsets, np.zeros(len(offsets) - 1), sensor, reference, *found)

    @classmethod
    def between(cls, ends: Array, sensor: Array) -> "Steps":
        """Lone steps, each from an even row of Motion3D to the next."""
        return cls.along(np.arange(0, len(ends) + 1, 2), sensor.astype(np.int32), ends)


class Block(NamedTuple):
    """Room for some whole tracks, a row a step. A track's last node has a step of no length."""

    track: Buffer
    node: Buffer
    after: Buffer
    path: Buffer
    pieces: Buffer
    sums: Buffer  # as `maps.add_scatterer` has them, with the radiation lengths of sheets first

    @classmethod
    def empty(cls, longest: int) -> "Block":
        room = BLOCK + longest + SPARE
        track, node, after, pieces = np.empty((4, room), np.int32)
        return cls(track, node, after, np.empty(room), pieces, aligned_empty(room))


class Pieces(NamedTuple):
    """Room for those of a block."""

    step: Buffer
    number: Buffer  # within its step
    ends: Buffer  # the sensors of the hits at which it starts and ends, or -1
    segments: Buffer  # rows of Segment

    @classmethod
    def empty(cls, room: int) -> "Pieces":
        step, number = np.empty((2, room + SPARE), np.int32)
        return cls(step, number, np.empty((room, 2), np.int32), aligned_empty(room + SPARE))


class Segment(NamedTuple):
    x: Real
    y: Real
    z: Real
    dx: Real
    dy: Real
    dz: Real
    lever: Real  # from its start to the end of its step
    length: Real

    @property
    def start(self) -> Vector:
        return self[:3]

    @property
    def move(self) -> Vector:
        return self[3:6]


@device
def list_steps(steps: Steps, tracks: Array, block: Block) -> tuple[int, int]:
    """Returns how many of the tracks were looked at, and the number of steps in the block."""
    done = count = 0
    while done < len(tracks) and count < BLOCK:
        track, done = tracks[done], done + 1
        first, stop = steps.offsets[track], steps.offsets[track + 1]
        if _is_stale(steps, first, stop):
            for node in range(first, stop):
                row, count = unsigned(count), count + 1
                block.track[row], block.node[row] = track, node
                block.after[row] = min(node + 1, stop - 1)
    for row in range(count, count + SPARE):  # spare lanes need something to read
        block.track[row] = block.node[row] = block.after[row] = 0
    return done, count


@inlined
def _is_stale(steps: Steps, first: int, stop: int) -> bool:
    for node in range(unsigned(first), unsigned(stop)):
        is_still = True
        for c in range(6):
            change = abs(steps.reference[node, c] - steps.searched_at[node, c])
            is_still &= change < (MOVED if c < 3 else TURNED)
        if not is_still:
            return True
    return False


def measure(a: Motion3D, b: Motion3D, least_pieces: Real) -> tuple[Real, Real]:
    """A step's path, and how many pieces it needs if that is rounded down: none if it goes back."""
    chord, apart = minus(b.point, a.point), minus(b.direction, a.direction)
    turn, forward = dot(apart, apart), dot(chord, plus(a.direction, (1.0, b.direction)))
    path = maximum(sqrt(dot(chord, chord)) * (1.0 + turn * (1 / 24 + turn * 0.01)), 1e-9)
    pieces = minimum(maximum(sqrt(turn) / TURN_A_PIECE + 1.0, least_pieces), MOST_PIECES)
    return path, where((forward > 0.0) & (path < FAR), pieces, 0.0)


@device
def list_pieces(sensor: Array, block: Block, steps: int, pieces: Pieces) -> int:
    """Returns their number, or -1 if there is too little room."""
    count = 0
    for step in range(steps):
        if count + MOST_PIECES > len(pieces.ends):
            return -1
        row, own = unsigned(count), block.pieces[step]
        pieces.step[row], pieces.number[row] = step, 0
        pieces.ends[row, 0] = sensor[unsigned(block.node[step])]
        for number in range(1, own):
            pieces.ends[row, 1], row = -1, unsigned(count + number)
            pieces.step[row], pieces.number[row], pieces.ends[row, 0] = step, number, -1
        pieces.ends[row, 1], count = sensor[unsigned(block.after[step])], count + own
    for spare in range(count, count + SPARE):
        pieces.step[spare] = pieces.number[spare] = 0
    return count


def cut(reference: Buffer, block: Block, pieces: Pieces, count: Index) -> None:
    """The pieces are chords of the cubic that has the points and the directions of both nodes."""
    for first, row in runs(count):
        step, number = pieces.step.run(first), pieces.number.run(first)
        node, path, whole = (each.at(step) for each in (block.node, block.path, block.pieces))
        a, b = (Motion3D(*reference.rows(at)) for at in (node, block.after.at(step)))
        share = 1.0 / whole
        start = _hermite(a, b, path, number * share)
        end = _hermite(a, b, path, where(number + 1.0 < whole, (number + 1.0) * share, 1.0))
        lengths = path * (1.0 - number * share), path * share
        pieces.segments.set_rows(row, [*start, *minus(end, start), *lengths])


def _hermite(a: Motion3D, b: Motion3D, path: Real, t: Real) -> Vector:
    to_b, bulge = t * t * (3.0 - 2.0 * t), path * t * (1.0 - t)
    between = plus(scaled(a.point, 1.0 - to_b), (to_b, b.point))
    return plus(between, (bulge * (1.0 - t), a.direction), (-bulge * t, b.direction))
