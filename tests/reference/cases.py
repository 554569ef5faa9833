"""Tracks drawn from the reference model, in a detector that the product sees the same way."""

from dataclasses import replace
from functools import cache

import numpy as np

from tests.helpers import SILICON, batch_of, telescope
from tests.reference.traditional import Track

PLANES, STEP, FIELD, SIGMA, DRIFT, MUON_MASS = 24, 4.0, 0.8, 0.01, 0.005, 0.1056583755
THICKNESS = 0.03
STARTS = (
    (1.0, -2.0, 1.2e-3, 0.05, -0.1, 3.0),
    (-5.0, 4.0, -3.0e-3, -0.4, 0.4, -2.0),
    (0.0, 0.0, 4.0e-4, 0.2, 0.0, 8.0),
)


@cache
def detector():
    drift = {"velocity_cm_ns": DRIFT, "wire_pitch_cm": 2, "trigger_jitter_ns": 5}
    real = telescope(PLANES, STEP, (30, 0, -30), FIELD, THICKNESS, drift=drift)
    without_electrons = replace(real.density.materials[0], z_over_a=1e-12)
    return replace(real, density=replace(real.density, materials=(without_electrons,)))


@cache
def case(index):
    """The reference's track, the same hits as a batch, and the true start."""
    rng, planes = np.random.default_rng(index), detector().planes
    side = rng.choice([-1, 1], PLANES)
    gradient = np.zeros((PLANES, 6))
    gradient[:, [0, 1, 5]] = np.c_[np.sin(planes.stereo), np.cos(planes.stereo), DRIFT * side]
    thickness = THICKNESS * SILICON["density_g_cm3"] / SILICON["x0_g_cm2"]
    track = Track(planes.z, gradient, None, SIGMA, FIELD, MUON_MASS, thickness)
    start = np.array(STARTS[index])
    track.measured = rng.multivariate_normal(track.ideal(start), track.hit_covariance(start))
    return track, batch_of((range(PLANES), track.measured), side=side), start


@cache
def weight(index):
    """The inverse covariance of the hits, at the fitted momentum."""
    track, _, start = case(index)
    fitted = track.fit(start, np.linalg.inv(track.hit_covariance(start)))[0]
    return np.linalg.inv(track.hit_covariance(fitted))
