"""How a track's chi-square answers to moving its hits.

With the track's own parameters and its scattering fitted away, chi2 = m^T M m in the measured
positions m. The fit gives M m for free: it is residual / variance, for the unbiased residuals.
M itself, which holds their correlations, is the change of M m when one hit is moved.

The alignment's parameters are every plane's offset, and then every plane's stereo angle.
"""

import numpy as np

from nomadfit.kalman.fitter import Fitter, Wanted
from nomadfit.kalman.records import fields
from nomadfit.kalman.smoother import HitResult
from nomadfit.tables import Array, rows_of

PROBE = 1.0  # cm. The model is linear, and a large move drowns the rounding of float32 residuals.


def used_hits(fitter: Fitter, tracks: Array) -> Array:
    hits = rows_of(fitter.hits.offsets, tracks)
    return hits[fitter.point.used[fitter.layout.node_of_hit[hits]] > 0]


def levers(fitter: Fitter, hits: Array) -> Array:
    """The track's place along the wire: the derivative of y cos(a) + x sin(a) by a."""
    nodes = fitter.layout.node_of_hit[hits]
    stereo, plane = fitter.detector.planes.stereo, fitter.hits.plane[hits]
    return (
        fitter.point.x[nodes] * np.cos(stereo)[plane]
        - fitter.point.y[nodes] * np.sin(stereo)[plane]
    )


def unbiased(fitter: Fitter, hits: Array) -> tuple[Array, Array]:
    """Residuals and pulls."""
    result = fields(HitResult, fitter.hit_results.T)
    return result.residual[hits].astype(float), result.pull[hits].astype(float)


def forces(fitter: Fitter, hits: Array) -> Array:
    """M m. A hit that the others cannot check has none."""
    residual, pull = unbiased(fitter, hits)
    return np.divide(pull * pull, residual, out=np.zeros(len(hits)), where=abs(residual) > 0)


def gradient(fitter: Fitter, tracks: Array) -> Array:
    """Of -chi2 / 2, summed over these tracks."""
    hits = used_hits(fitter, tracks)
    plane, count = fitter.hits.plane[hits], len(fitter.detector.planes)
    force = forces(fitter, hits)
    by_angle = force * levers(fitter, hits)
    return np.r_[np.bincount(plane, force, count), np.bincount(plane, by_angle, count)]


def hessian(fitter: Fitter, tracks: Array, weights: Array) -> Array:
    """Of chi2 / 2, summed with these weights. The fitter's results are spoilt.

    Tracks are independent, so one sweep moves the first hit of them all, the next the second.
    """
    count = len(fitter.detector.planes)
    hits = used_hits(fitter, tracks)
    owner = np.searchsorted(fitter.hits.offsets[tracks], hits, side="right") - 1
    lengths = np.bincount(owner, minlength=len(tracks))
    first = np.cumsum(lengths) - lengths
    plane, lever = fitter.hits.plane[hits].astype(np.int64), levers(fitter, hits)
    measured, nodes = fitter.node.measured, fitter.layout.node_of_hit[hits]

    fitter.wanted = Wanted()
    fitter.scan(tracks)
    at_rest = forces(fitter, hits)
    blocks = np.zeros((3, count * count))
    for rank in range(lengths.max(initial=0)):
        long_enough = lengths > rank
        moved = nodes[first[long_enough] + rank]
        before = measured[moved]
        measured[moved] += PROBE
        fitter.scan(tracks[long_enough])
        measured[moved] = before

        rows = np.flatnonzero(long_enough[owner])
        cause = first[owner[rows]] + rank
        answer = (forces(fitter, hits[rows]) - at_rest[rows]) * weights[owner[rows]] / PROBE
        cells = plane[rows] * count + plane[cause]
        np.add.at(blocks[0], cells, answer)
        np.add.at(blocks[1], cells, answer * lever[cause])
        np.add.at(blocks[2], cells, answer * lever[cause] * lever[rows])
    offsets, mixed, angles = blocks.reshape(3, count, count)
    matrix = np.block([[offsets, mixed], [mixed.T, angles]])
    return (matrix + matrix.T) / 2
