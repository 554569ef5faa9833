"""Points on hits that measure only one coordinate: a smoothing spline in space through their lines.

It needs each step's length and expected turn, so it alternates with estimates of these from its own
points.
"""

from collections.abc import Callable

import numpy as np

from nomadfit.batch import Array, offsets_of
from nomadfit.models.general.chords import follow
from nomadfit.physics.particles import CURVATURE_PER_TESLA
from nomadfit.simd.banded import solve_banded
from nomadfit.simd.jit import device, kernel

ROUNDS, ROBUST_ROUNDS = 3, 6
BLUR = 1e-3  # of the track's length: the spline need not pass closer to a hit
LOOSE, STIFF = 1.0, 0.1  # radians over the whole track: with its bending unknown, and known
FREE_ALONG = 0.99  # of the stiffness is lifted along the track, where only the lengths are in doubt
AIM_ERROR = 0.1  # radians, of a direction from an earlier round
CAUCHY_WIDTH = 3.0
WARY = 1e-4  # the weight of all hits at the start of a robust seed, so that none can bend it

# The mean field on the way from each of these points to the next.
StepField = Callable[[Array], Array]


def spline_points(
    lines: Array, counts: Array, field: StepField, axis: Array, robust: bool
) -> Array:
    offsets, motions = offsets_of(counts), np.zeros((len(lines), 8))
    lengths, fields = np.zeros(len(lines)), np.zeros((len(lines), 3))
    trust = WARY if robust else 1.0
    _gaps(lines, lengths)
    for done in range(ROBUST_ROUNDS if robust else ROUNDS):
        if done:
            fields = field(motions[:, :3])
            lengths = follow(motions, fields, offsets)
        bands, target = np.zeros((3 * len(lines), 9)), np.zeros(3 * len(lines))
        _add_hits(lines, offsets, lengths, motions, trust, robust and done > 0, bands, target)
        _add_stiffness(offsets, lengths, motions, fields, axis, done == 0, bands, target)
        solve_banded(bands, target)
        motions[:, :3] = target.reshape(-1, 3)
    return motions[:, :3]


@kernel
def _gaps(lines: Array, lengths: Array) -> None:
    """The shortest way from each hit to the next, which the track's cannot beat."""
    for i in range(len(lines) - 1):
        a, b = lines[i], lines[i + 1]
        cos = squared = on_a = on_b = 0.0
        for c in range(3):
            apart = b[c] - a[c]
            cos, squared = cos + a[6 + c] * b[6 + c], squared + apart * apart
            on_a, on_b = on_a + apart * a[6 + c], on_b + apart * b[6 + c]
        if a[10] == 0 and b[10] == 0 and cos * cos < 0.5:
            squared -= (on_a * on_a + on_b * on_b - 2 * cos * on_a * on_b) / (1 - cos * cos)
        elif a[10] == 0 or b[10] == 0:
            squared -= (on_a if a[10] == 0 else on_b) ** 2
        lengths[i] = np.sqrt(max(squared, 0.0))


@device
def _whole(lengths: Array, first: int, stop: int) -> float:
    total = 1e-6
    for i in range(first, stop - 1):
        total += lengths[i]
    return total


@kernel
def _add_hits(
    lines: Array,
    offsets: Array,
    lengths: Array,
    motions: Array,
    first_trust: float,
    reweigh: bool,
    bands: Array,
    target: Array,
) -> None:
    """A point is held across its hit's line, and along it by the hit or by the sensor's size."""
    for track in range(len(offsets) - 1):
        whole = _whole(lengths, offsets[track], offsets[track + 1])
        blur = (BLUR * whole) ** 2
        for i in range(offsets[track], offsets[track + 1]):
            line, trust = lines[i], first_trust
            # A track passes a wire at its distance, once its direction tells where that is.
            dx, dy, dz = motions[i, 3], motions[i, 4], motions[i, 5]
            x, y, z = (
                line[7] * dz - line[8] * dy,
                line[8] * dx - line[6] * dz,
                line[6] * dy - line[7] * dx,
            )
            size = np.sqrt(x * x + y * y + z * z)
            shift, doubt = (line[11] / size, AIM_ERROR) if size > 1e-6 else (0.0, 1.0)
            point = (line[0] + shift * x, line[1] + shift * y, line[2] + shift * z)
            across = 1 / (blur + line[9] + (doubt * line[11]) ** 2 + (20 * line[12]) ** 2)
            along = 1 / (blur + (line[10] if line[10] else min(line[15], 100 * whole) ** 2))
            if reweigh:  # Cauchy's weight, so that a hit on a wrong sensor lets go
                squared = on_line = 0.0
                for c in range(3):
                    apart = motions[i, c] - point[c]
                    squared, on_line = squared + apart * apart, on_line + apart * line[6 + c]
                miss = across * squared + (along - across) * on_line**2
                trust = 1 / (1 + miss / CAUCHY_WIDTH**2) ** 2
            for a in range(3):
                for b in range(3):
                    weight = trust * (
                        across * (a == b) + (along - across) * line[6 + a] * line[6 + b]
                    )
                    target[3 * i + a] += weight * point[b]
                    if b >= a:
                        bands[3 * i + a, b - a] += weight


@kernel
def _add_stiffness(
    offsets: Array,
    lengths: Array,
    motions: Array,
    fields: Array,
    axis: Array,
    is_first: bool,
    bands: Array,
    target: Array,
) -> None:
    """Penalise each change of direction beyond the one that the field explains."""
    for track in range(len(offsets) - 1):
        whole = _whole(lengths, offsets[track], offsets[track + 1])
        for i in range(offsets[track] + 1, offsets[track + 1] - 1):
            before, after = max(lengths[i - 1], BLUR * whole), max(lengths[i], BLUR * whole)
            stencil = (1 / before, -1 / before - 1 / after, 1 / after)
            weight, here = 2 * whole / (before + after), motions[i]
            # At first the track may bend freely, but only about the field's direction.
            even, special, pole = weight / STIFF**2, -FREE_ALONG * weight / STIFF**2, here[3:6]
            if is_first:
                even, special, pole = weight / LOOSE**2, weight / STIFF**2, axis
            for a in range(3):
                j, k = (a + 1) % 3, (a + 2) % 3
                field_j = 0.5 * (fields[i - 1, j] * before + fields[i, j] * after)
                field_k = 0.5 * (fields[i - 1, k] * before + fields[i, k] * after)
                turn = (
                    CURVATURE_PER_TESLA * here[6] * (here[3 + j] * field_k - here[3 + k] * field_j)
                )
                for m in range(3):
                    row = 3 * (i - 1 + m) + a
                    target[row] += stencil[m] * even * turn
                    for b in range(3):
                        metric = even * (a == b) + special * pole[a] * pole[b]
                        for n in range(m if b >= a else m + 1, 3):
                            bands[row, 3 * (n - m) + b - a] += stencil[m] * stencil[n] * metric
