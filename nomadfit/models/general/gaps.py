"""Give a seed the nodes whose hits had no say in it."""

import numpy as np

from nomadfit.batch import Array
from nomadfit.simd.jit import inlined, kernel


@kernel
def fill_in(reference: Array, lines: Array, used: Array, offsets: Array, tracks: Array) -> None:
    """A node whose sensor is out of the track's way stays where it is put: it gets no reach."""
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
            span = _distance(reference, low, high)
            if high == low:  # beyond an end, the track's own length is the measure
                other = stop - 1 if below < 0 else first
                while not used[other]:
                    other += -1 if below < 0 else 1
                span = _distance(reference, low, other)
            if not abs(gap) < abs(speed) * (span + 1.0):
                line[14] = 0.0


@inlined
def _distance(motions: Array, i: int, j: int) -> float:
    a, b = motions[i], motions[j]
    return np.sqrt((b[0] - a[0]) ** 2 + (b[1] - a[1]) ** 2 + (b[2] - a[2]) ** 2)
