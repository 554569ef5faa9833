"""A tree of bounding boxes, to find the few surfaces that a stretch of track may cross.

Many segments go down the tree together, a level at a time. No branch then depends on what a segment
meets, and the boxes that are needed next are known early enough to fetch them.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from nomadfit.batch import Array
from nomadfit.simd.eights import Eights, append_chosen, in_eights
from nomadfit.simd.jit import device, kernel
from nomadfit.simd.memory import Buffer
from nomadfit.simd.prefetch import prefetch
from nomadfit.simd.tables import unsigned

MARGIN = 1e-6  # relative; covers the rounding of single precision
SPARE = 16  # entries behind a list, which vectors may spoil
_FAMILY = 48  # numbers: the centres and the half sizes of eight siblings
_RAY = 9  # numbers: the start, one over the move, and the size of that
_AHEAD = 8


class BoxTree(NamedTuple):
    families: Array  # as a heap
    items: Array  # in each leaf, or -1


class NearPairs(NamedTuple):
    """Room for a list of segments, each with something that it may meet."""

    segment: Buffer
    item: Buffer

    @classmethod
    def empty(cls, room: int) -> "NearPairs":
        return cls(*np.empty((2, room + SPARE), np.int32))


class Descent(NamedTuple):
    """Room to go down a tree."""

    rays: Array
    pairs: NearPairs
    spare: NearPairs

    @classmethod
    def empty(cls, room: int) -> "Descent":
        return cls(np.empty(_RAY * room, np.float32), NearPairs.empty(room), NearPairs.empty(room))


def box_tree(low: Array, high: Array) -> BoxTree:
    """Each box is halved thrice, at the median of its items' centres, along its longest side."""
    depth = 3 * int(np.ceil(np.log2(max(len(low), 2)) / 3))
    centre, order = 0.5 * (low + high), np.arange(len(low))
    leaf = np.arange(len(low)) * (1 << depth) // max(len(low), 1)
    for level in range(depth):
        box = leaf >> (depth - level)
        starts, points = np.flatnonzero(np.diff(box, prepend=-1)), centre[order]
        sides = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
        longest = np.repeat(sides.argmax(axis=1), np.diff(np.r_[starts, len(low)]))
        order = order[np.lexsort((points[np.arange(len(low)), longest], box))]
    boxes = np.tile([np.inf] * 3 + [-np.inf] * 3, (2 << depth, 1))
    items = np.full(1 << depth, -1, np.int32)
    boxes[(1 << depth) + leaf], items[leaf] = np.c_[low[order], high[order]], order
    for level in reversed(range(depth)):
        pairs = boxes[2 << level : 4 << level].reshape(-1, 2, 6)
        boxes[1 << level : 2 << level] = np.c_[
            pairs[..., :3].min(axis=1), pairs[..., 3:].max(axis=1)
        ]
    # Every third level, each box with its seven siblings. An empty one has a negative size.
    families = np.concatenate([boxes[1 << level : 2 << level] for level in range(3, depth + 1, 3)])
    low, high = np.split(np.clip(families, -1e12, 1e12), 2, axis=1)
    half = 0.5 * (high - low) + MARGIN * np.maximum(abs(low), abs(high))
    return BoxTree(in_eights(np.c_[0.5 * (low + high), half]), items)


def boxes_met(tree: BoxTree, segments: Array) -> NearPairs:
    """Each segment with every item whose box it meets. A segment is a start and a move."""
    room = Descent.empty(32 * len(segments))
    while (count := _search(tree, segments, room)) < 0:
        room = Descent.empty(4 * len(room.pairs.item))
    return NearPairs(*(column[:count] for column in room.pairs))


@kernel
def _search(tree: BoxTree, segments: Array, room: Descent) -> int:
    return descend(tree, segments, room)


@device
def descend(tree: BoxTree, segments: Array, room: Descent) -> int:
    """Leaves what `boxes_met` finds in the room's pairs. Returns their number, or -1 if too many.

    On the way, the item of a pair is a box.
    """
    count, parents, (rays, now, below) = len(segments), len(tree.families) // _FAMILY, room
    for i in range(count):
        now.segment[i], now.item[i] = i, 0
        for c in range(3):
            inverse, at = np.float32(1) / np.float32(segments[i, 3 + c] + 1e-20), _RAY * i + c
            rays[at], rays[at + 3], rays[at + 6] = segments[i, c], inverse, abs(inverse)
    while count and now.item[0] < parents:
        if 8 * count + SPARE > len(below.item):
            return -1
        found = 0
        for i in range(count):
            later = now.item[unsigned(i + _AHEAD)]  # beyond the last it does no harm
            for place in range(0, _FAMILY, 16):
                prefetch(tree.families, _FAMILY * later + place)
            segment, box = now.segment[i], now.item[i]
            met = _children_met(tree.families, rays, box, segment)
            found = append_chosen(below.segment, below.item, found, met, segment, 8 * box + 1)
        now, below, count = below, now, found
    for i in range(count):
        room.pairs.segment[i] = now.segment[i]
        room.pairs.item[i] = tree.items[unsigned(now.item[i] - parents)]
    return count


@intrinsic
def _children_met(_typing: Any, families: Any, rays: Any, box: Any, segment: Any) -> Any:
    """A bit for each child of a box."""

    def generate(context: Any, emit: ir.IRBuilder, signature: Any, values: Any) -> Any:
        eights, (box, segment) = Eights(context, emit, signature, values), values[2:]
        family, ray = emit.mul(box, box.type(_FAMILY)), emit.mul(segment, box.type(_RAY))
        singles = ir.VectorType(ir.FloatType(), 8)
        near, far = singles([0.0] * 8), singles([1.0] * 8)
        for c in range(3):
            start, inverse, size = (eights.repeated(1, ray, c + i) for i in (0, 3, 6))
            centre, half = (eights.load(0, family, 8 * c + i) for i in (0, 24))
            middle = emit.fmul(emit.fsub(centre, start), inverse)
            enters, leaves = (eights.multiply_add(h, size, middle) for h in (emit.fneg(half), half))
            near = emit.select(emit.fcmp_ordered(">", near, enters), near, enters)
            far = emit.select(emit.fcmp_ordered("<", far, leaves), far, leaves)
        return eights.bits(emit.fcmp_ordered("<=", near, emit.fmul(far, singles([1 + MARGIN] * 8))))

    return types.int64(families, rays, types.int64, types.int64), generate
