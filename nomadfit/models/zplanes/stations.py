"""The z at which the filter stops: every plane, and waypoints where one step would be too crude."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.detector.model import Detector
from nomadfit.models.maps import media_along
from nomadfit.physics.material import Medium
from nomadfit.physics.particles import CURVATURE_PER_TESLA
from nomadfit.simd.memory import fields

NOWHERE = 0  # the row of `media` for a step of no length

SOFTEST = 0.3  # GeV; waypoints are placed for tracks down to this momentum
MISS_IN_SIGMA = 0.05  # by how much a helix in a step's mean field may miss such a track
LARGEST_LOSS = 0.01  # GeV in a step, for a minimum-ionising particle
LARGEST_TURN = 0.2  # radians in a step with matter, which is looked up along a straight line
BETHE_LOGARITHM = 22.0  # typical stopping power over xi
MOST_HALVINGS = 10
COLUMNS_A_SIDE = 5
USUAL_STATIONS_A_HIT = 3


class Stations(NamedTuple):
    z: Array  # rising
    of_plane: Array
    media: Array  # row 1 + 2 g is gap g crossed towards +z, and row 2 + 2 g the way back
    passed: Array  # since the first: a row of the field's kick in GeV, and one of radiation lengths


@lru_cache(maxsize=4)
def stations_of(detector: Detector) -> Stations:
    z = refined(detector, np.unique(detector.planes.z))
    centre = _columns(detector).mean(axis=0)
    media = np.zeros((2 * len(z) - 1, len(Medium._fields)))
    media[1::2] = _along_z(detector, centre, z[:-1], z[1:])
    media[2::2] = _along_z(detector, centre, z[1:], z[:-1])
    media[NOWHERE] = _along_z(detector, centre, z[:1], z[:1])
    media[NOWHERE, 0] = 0.0
    gaps, passed = fields(Medium, media[1::2]), np.zeros((2, len(z)))
    per_cm = np.array([CURVATURE_PER_TESLA * abs(gaps.field), gaps.inverse_x0])
    passed[:, 1:] = np.cumsum(per_cm * np.diff(z), axis=1)
    return Stations(z, np.searchsorted(z, detector.planes.z), media, passed)


def sparseness(detector: Detector, hits_a_track: float) -> float:
    return max(len(stations_of(detector).z) / (USUAL_STATIONS_A_HIT * max(hits_a_track, 1)), 1)


def refined(detector: Detector, z: Array) -> Array:
    """These rising z, with their gaps halved until each can be crossed in one step."""
    low, high = z[:-1], z[1:]
    for _ in range(MOST_HALVINGS):
        crude = np.any([_too_crude(detector, xy, low, high) for xy in _columns(detector)], axis=0)
        if not crude.any():
            break
        middle = 0.5 * (low + high)[crude]
        z = np.r_[z, middle]
        low, high = np.r_[low[crude], middle], np.r_[middle, high[crude]]
    return np.sort(z)


def _too_crude(detector: Detector, xy: Array, low: Array, high: Array) -> Array:
    length, middle = high - low, 0.5 * (low + high)
    first = fields(Medium, _along_z(detector, xy, low, middle))
    second = fields(Medium, _along_z(detector, xy, middle, high))
    curvature = CURVATURE_PER_TESLA / SOFTEST
    miss = curvature * abs(first.field - second.field) * length**2 / 8
    # A magnet in the middle of a gap leaves the two halves alike, but not the centre.
    centre = fields(Medium, _along_z(detector, xy, middle - length / 4, middle + length / 4))
    mean_field = 0.5 * (first.field + second.field)
    turn = curvature * abs(mean_field) * length
    miss += curvature * abs(centre.field - mean_field) * length**2 * turn / 8
    loss = 0.5 * (first.xi + second.xi) * BETHE_LOGARITHM * length
    too_far = miss > MISS_IN_SIGMA * detector.planes.resolution.min()
    return too_far | (loss > LARGEST_LOSS) | ((loss > 0) & (turn > LARGEST_TURN))


def _along_z(detector: Detector, xy: Array, start: Array, end: Array) -> Array:
    across = np.broadcast_to(xy, (len(start), 2))
    return media_along(detector, np.c_[across, start], np.c_[across, end])


def _columns(detector: Detector) -> Array:
    """A few (x, y) that stand for the maps' whole width."""

    def spread(knots: Array, edges: Array) -> Array:
        known = np.r_[knots if len(knots) > 1 else [], edges[np.isfinite(edges)]]
        if not len(known):
            return np.zeros(1)
        return np.linspace(known.min(), known.max(), 2 * COLUMNS_A_SIDE + 1)[1::2]

    x = spread(detector.field.x, detector.density.x_edges)
    y = spread(detector.field.y, detector.density.y_edges)
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
