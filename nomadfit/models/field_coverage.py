"""Which tracks fly beyond the field map, where the fit can only assume the edge's value."""

from collections.abc import Callable

import numpy as np

from nomadfit.batch import Array, offsets_of
from nomadfit.detector.model import Detector, FieldMap

# Of a track's field integral. If the true field there were zero, the momentum would move as much.
NEGLIGIBLE_SHARE = 1e-3


def beyond_field_map(detector: Detector, counts: Array, points_of: Callable[[], Array]) -> Array:
    """Tracks have `counts` nodes each. Their points are asked for only if they matter."""
    field = detector.field
    z = detector.planes.z
    is_covered = detector.has_z_planes and field.z[0] <= z.min() <= z.max() <= field.z[-1]
    if not len(counts) or (field.bx.shape[:2] == (1, 1) and (is_covered or len(field.z) == 1)):
        return np.zeros(len(counts), bool)
    starts, points = offsets_of(counts), points_of()
    steps = np.diff(points, axis=0, append=points[-1:])
    steps[starts[1:] - 1] = 0.0
    length, at_ends = (np.linalg.norm(each, axis=1) for each in (steps, field.at(points)))
    if field.is_cylindrical:
        radius = np.hypot(points[:, 0], points[:, 1])
        steps[:, 0] = np.diff(radius, append=0.0) * (length > 0)
        points[:, 0] = np.maximum(radius, field.x[0])
    outside = _share_outside(field, points, steps)
    stronger = np.maximum(at_ends, np.roll(at_ends, -1))
    # Where a step leaves the map, the assumed field is the one at its outer end.
    leaves = _share_outside(field, points, 0 * steps) == 0
    assumed = np.where(leaves, np.roll(at_ends, -1), at_ends) * length * outside
    total = np.add.reduceat(stronger * length, starts[:-1])
    return np.add.reduceat(assumed, starts[:-1]) > NEGLIGIBLE_SHARE * total


def _share_outside(field: FieldMap, points: Array, steps: Array) -> Array:
    """Of each straight step."""
    enter, leave = np.zeros(len(points)), np.ones(len(points))
    for axis, at, by in zip((field.x, field.y, field.z), points.T, steps.T, strict=True):
        if len(axis) > 1:
            by = np.where(abs(by) < 1e-12, 1e-12, by)
            walls = (axis[0] - 1e-9 - at) / by, (axis[-1] + 1e-9 - at) / by
            enter = np.maximum(enter, np.minimum(*walls))
            leave = np.minimum(leave, np.maximum(*walls))
    return 1 - np.maximum(leave - enter, 0)
