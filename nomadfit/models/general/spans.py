"""Find the cylinders and discs that a stretch of track may cross, by their bounds in z and r.

They are few, and too wide for a tree of boxes to help.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from nomadfit.batch import Array
from nomadfit.detector.model import Shape
from nomadfit.models.general.boxes import MARGIN, SPARE, Descent
from nomadfit.simd.eights import Eights, in_eights
from nomadfit.simd.jit import device
from nomadfit.simd.tables import unsigned


class Spans(NamedTuple):
    bounds: Array  # in eights, as from `bounds_of`
    items: Array

    @classmethod
    def of(cls, bounds: Array, items: Array) -> "Spans":
        wider = bounds + MARGIN * abs(bounds) * (-1, 1, -1, 1)
        none = np.full((-len(bounds) % 8, 4), np.nan)
        return cls(in_eights(np.r_[wider, none]), items.astype(np.int32))


def bounds_of(surface: Any) -> Array:
    """For a Surface of arrays, a row each: the least and the largest z, and square of the radius.

    They hold for any place and tilt, and are tight about the z axis.
    """
    is_cylinder = (surface.shape == Shape.CYLINDER)[:, None]
    axis = np.where(is_cylinder, np.transpose(surface.v), np.transpose(surface.normal))
    along = np.where(is_cylinder, np.c_[surface.v_low, surface.v_high], 0.0)
    radii = np.where(is_cylinder, surface.radius[:, None], np.c_[surface.u_low, surface.u_high])
    lean = np.hypot(axis[:, 0], axis[:, 1]) * (abs(along).max(axis=1) + radii[:, 1])
    margin = np.outer(np.hypot(surface.x, surface.y) + lean + 1e-6, (-1, 1))
    z = np.sort(surface.z[:, None] + axis[:, 2:] * along, axis=1) + margin
    return np.c_[z, np.maximum(radii + margin, 0) ** 2]


@device
def spans_met(spans: Spans, segments: Array, room: Descent) -> int:
    """As `boxes.descend`."""
    count, own, pairs = 0, room.rays, room.pairs
    for i in range(len(segments)):
        x, y, z = segments[i, 0], segments[i, 1], segments[i, 2]
        dx, dy, dz = segments[i, 3], segments[i, 4], segments[i, 5]
        a, half_b, squared = dx * dx + dy * dy, x * dx + y * dy, x * x + y * y
        at = min(max(-half_b / (a + 1e-30), 0.0), 1.0)
        own[4 * i], own[4 * i + 1] = min(z, z + dz), max(z, z + dz)
        own[4 * i + 2] = squared + at * (2 * half_b + at * a)
        own[4 * i + 3] = squared + max(2 * half_b + a, 0.0)
    for i in range(len(segments)):
        if count + len(spans.items) + SPARE > len(pairs.item):
            return -1
        for first in range(0, len(spans.items), 64):
            met = 0
            for bit in range(0, min(len(spans.items) - first, 64), 8):
                met |= _overlapping(spans.bounds, own, first + bit, i) << bit
            while met:
                at, count = unsigned(count), count + 1
                pairs.segment[at] = i
                pairs.item[at], met = spans.items[first + trailing_zeros(met)], met & (met - 1)
    return count


@intrinsic
def _overlapping(_typing: Any, bounds: Any, own: Any, first: Any, segment: Any) -> Any:
    """A bit for each of eight spans."""

    def generate(context: Any, emit: ir.IRBuilder, signature: Any, values: Any) -> Any:
        eights = Eights(context, emit, signature, values)
        theirs, ours = (emit.mul(number, number.type(4)) for number in values[2:])
        a, b, c, d = (
            emit.fcmp_ordered(sign, eights.load(0, theirs, 8 * i), eights.repeated(1, ours, i ^ 1))
            for i, sign in enumerate(("<=", ">=") * 2)
        )
        return eights.bits(emit.and_(emit.and_(a, b), emit.and_(c, d)))

    return types.int64(bounds, own, types.int64, types.int64), generate
