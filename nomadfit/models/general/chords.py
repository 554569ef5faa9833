"""From points along a track to its momentum and directions, by the turns from chord to chord."""

import numpy as np

from nomadfit.batch import Array
from nomadfit.physics.particles import CURVATURE_PER_TESLA, SPEED_OF_LIGHT
from nomadfit.simd.jit import inlined, kernel

CHORDS = 25  # a direction is taken over at least this part of the track
WIDE_SINE = 0.4  # of half a chord's turn
NARROW_SINE = 0.2  # below it, WIDE_SINE changes a chord's weight by under 2%
LARGEST_Q_OVER_P = 50.0

# A chord's row holds its direction, the turn over half of it for a unit q/p, and then these.
_LENGTH, _TURN_SQUARED, _WEIGHT, _END = range(6, 10)


def follow(motions: Array, fields: Array, offsets: Array) -> Array:
    """Complete rows of Motion3D that hold only their points. Returns the steps' lengths."""
    lengths = np.zeros(len(motions))
    _follow(motions, fields, offsets, lengths, np.empty((np.diff(offsets).max(), _END + 1)))
    return lengths


@kernel
def _follow(motions: Array, fields: Array, offsets: Array, lengths: Array, chords: Array) -> None:
    for track in range(len(offsets) - 1):
        first, last = offsets[track], offsets[track + 1] - 1
        motions[first, 7] = 0.0  # the path, for now
        for i in range(first, last):
            lengths[i] = distance(motions, i, i + 1)
            motions[i + 1, 7] = motions[i, 7] + lengths[i]
        own = chords[: _chords(motions, fields, lengths, first, last, chords)]
        rough = q_over_p = widest = 0.0
        for i in range(len(own)):
            widest = max(widest, own[i, _TURN_SQUARED])
        for _ in range(3):
            rough, q_over_p = q_over_p, _best_q_over_p(own, q_over_p)
            if q_over_p * q_over_p * widest < NARROW_SINE**2:
                rough = q_over_p
                break
        _aim(motions, first, own, rough)
        for i in range(first, last + 1):
            motions[i, 6], motions[i, 7] = q_over_p, motions[i, 7] * (1 / SPEED_OF_LIGHT)


@inlined
def distance(motions: Array, i: int, j: int) -> float:
    x, y, z = (
        motions[j, 0] - motions[i, 0],
        motions[j, 1] - motions[i, 1],
        motions[j, 2] - motions[i, 2],
    )
    return np.sqrt(x * x + y * y + z * z)


@inlined
def _chords(
    motions: Array, fields: Array, lengths: Array, first: int, last: int, chords: Array
) -> int:
    start, count, shortest = first, 0, motions[last, 7] / max(CHORDS, (last - first) / 3)
    while start < last:
        end, length = start + 1, lengths[start]
        while end < last and (length < shortest or motions[last, 7] - motions[end, 7] < shortest):
            end += 1
            length = distance(motions, start, end)
        length, bx, by, bz = max(length, 1e-12), 0.0, 0.0, 0.0
        for i in range(start, end):
            step = lengths[i]
            bx, by, bz = (
                bx + step * fields[i, 0],
                by + step * fields[i, 1],
                bz + step * fields[i, 2],
            )
        chord, inverse = chords[count], 1 / length
        x = (motions[end, 0] - motions[start, 0]) * inverse
        y = (motions[end, 1] - motions[start, 1]) * inverse
        z = (motions[end, 2] - motions[start, 2]) * inverse
        half = 0.5 * CURVATURE_PER_TESLA * length / (motions[end, 7] - motions[start, 7] + 1e-12)
        tx, ty, tz = half * (y * bz - z * by), half * (z * bx - x * bz), half * (x * by - y * bx)
        chord[0], chord[1], chord[2], chord[3], chord[4], chord[5] = x, y, z, tx, ty, tz
        chord[_LENGTH], chord[_TURN_SQUARED], chord[_END] = length, tx * tx + ty * ty + tz * tz, end
        start, count = end, count + 1
    return count


@inlined
def _best_q_over_p(chords: Array, rough: float) -> float:
    """A long chord knows its direction best, until it turns so far that its arc is in doubt."""
    along, norm, scale = 0.0, 1e-30, rough * rough * (1 / WIDE_SINE**2)
    for i in range(len(chords)):
        now, wide = chords[i], scale * chords[i, _TURN_SQUARED]
        now[_WEIGHT] = now[_LENGTH] / (1 + wide * wide * wide)
        if i:
            before = chords[i - 1]
            total, explained, square = before[_WEIGHT] + now[_WEIGHT], 0.0, 0.0
            for c in range(3):
                expected = now[3 + c] + before[3 + c]
                explained += expected * (now[c] - before[c])
                square += expected * expected
            weight = before[_WEIGHT] * now[_WEIGHT] / (total * total)
            along, norm = along + weight * explained, norm + weight * square
    return min(max(along / norm, -LARGEST_Q_OVER_P), LARGEST_Q_OVER_P)


@inlined
def _aim(motions: Array, first: int, chords: Array, q_over_p: float) -> None:
    """Give each point the direction of its chord, or of the better of two, turned by this q/p."""
    number, start = 0, first
    for i in range(first, int(chords[-1, _END]) + 1):
        chord, side = chords[number], -1.0
        if i == chord[_END]:
            is_next = chords[min(number + 1, len(chords) - 1), _WEIGHT] > chord[_WEIGHT]
            chord, side = chords[number + is_next], 1.0 - 2.0 * is_next
            number, start = number + 1, i
        elif i > start:
            past = 0.0
            for c in range(3):
                past += (motions[i, c] - motions[start, c]) * chord[c]
            side = min(max(2 * past / chord[_LENGTH] - 1, -1.0), 1.0)
        turn = q_over_p * side
        ahead = np.sqrt(max(1 - turn * turn * chord[_TURN_SQUARED], 0.0))
        x, y = ahead * chord[0] + turn * chord[3], ahead * chord[1] + turn * chord[4]
        z = ahead * chord[2] + turn * chord[5]
        scale = 1 / max(np.sqrt(x * x + y * y + z * z), 1e-30)
        motions[i, 3], motions[i, 4], motions[i, 5] = x * scale, y * scale, z * scale
