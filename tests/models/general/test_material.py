"""The material that navigation finds, against sums worked out by hand."""

import numpy as np
import pytest

from nomadfit.detector.model import Shape
from nomadfit.models.general.apparatus import apparatus_of
from nomadfit.models.general.boxes import box_tree, boxes_met
from nomadfit.models.general.crossings import Surface
from nomadfit.models.general.material import look_up
from nomadfit.models.general.pieces import Steps
from nomadfit.models.general.spans import bounds_of
from nomadfit.simd.memory import fields
from tests.helpers import SILICON, detector_from

X0 = SILICON["x0_g_cm2"] / SILICON["density_g_cm3"]
SHEET = {"material": "silicon", "thickness_cm": 0.1}


def cylinder(radius, **more):
    return {"shape": "cylinder", "radius_cm": radius, "z_cm": [-50, 50]} | SHEET | more


def plane(x, half):
    axes = {"u": [0, 1, 0], "v": [0, 0, 1], "half_size_cm": [half, 50]}
    return {"shape": "plane", "centre_cm": [x, 0, 0]} | axes | SHEET


def test_every_surface_on_the_way_counts_once():
    """A straight track at 45 degrees to z, from the first sensor to the last."""
    detector = detector_from(
        resolution_cm=0.01,
        materials={"silicon": SILICON},
        sensors=[cylinder(2), plane(5, 1), cylinder(12)],
        passive=[
            cylinder(1),
            cylinder(8, z_cm=[-1, 1]),
            {"shape": "disc", "z_cm": 10, "r_cm": [9, 11]} | SHEET,
            {"shape": "disc", "z_cm": 3, "r_cm": [9, 11]} | SHEET,
        ],
        density=[{"material": "silicon", "r_cm": [6, 7], "z_cm": [-50, 50]}],
    )
    reference = np.array([[r, 0, r, 0.5**0.5, 0, 0.5**0.5, 0, 0] for r in (2.0, 12.0)])
    steps = Steps.between(reference, np.array([0, 2]))
    look_up(apparatus_of(detector).material, steps, np.array([0]))

    width, lever = np.array([0.1, 0.1, 1.0, 0.1]), (12 - np.array([2, 5, 6.5, 10])) / 10
    mean = np.average(lever, weights=width)
    spread = np.average((lever - mean) ** 2 + np.array([0, 0, 0.01 / 12, 0]), weights=width)
    assert steps.material[0, 1:4] == pytest.approx([width.sum() * 2**0.5 / X0, mean, spread])
    assert steps.in_sheets[0] == pytest.approx(0.3 / 1.3)


@pytest.mark.parametrize("count", [0, 1, 5, 300, 3000])
def test_the_tree_finds_the_boxes_that_a_search_of_all_does(count):
    rng = np.random.default_rng(count)
    low = rng.uniform(-1, 0.6, (count, 3))
    high = low + rng.uniform(0, 0.8, (count, 3))
    segments = rng.uniform(-1, 1, (30, 6))
    pairs = boxes_met(box_tree(low, high), segments)
    for number, (start, move) in enumerate(segments.reshape(-1, 2, 3)):
        near, far = np.sort([(low - start) / move, (high - start) / move], axis=0)
        crossed = np.maximum(near.max(axis=1), 0) <= np.minimum(far.min(axis=1), 1)
        assert sorted(pairs.item[pairs.segment == number]) == np.flatnonzero(crossed).tolist()


def test_single_precision_loses_no_flat_box_at_the_end_of_a_segment():
    rng = np.random.default_rng(0)
    points, moves = rng.uniform(-300, 300, (500, 3)), rng.normal(size=(500, 3))
    moves *= 10.0 ** rng.uniform(-3, 3, (500, 1))
    for start in (points, points - moves):
        pairs = boxes_met(box_tree(points, points), np.c_[start, moves])
        assert np.sum(pairs.segment == pairs.item) == len(points)


@pytest.mark.parametrize("shape", [Shape.CYLINDER, Shape.DISC])
@pytest.mark.parametrize("size", [0.0, 0.02, 1.0])
def test_the_spans_hold_a_surface_wherever_it_is(shape, size):
    rng, phi = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 200)[:, None]
    centre, (a, b, axis) = (
        size * rng.normal(0, 9, 3),
        np.linalg.qr(np.eye(3) + size * rng.normal(size=(3, 3)))[0],
    )
    ring = a * np.cos(phi) + b * np.sin(phi)
    if shape == Shape.CYLINDER:
        row = np.r_[b, 0, 0, shape, 5, 0, centre, axis, -3, 8, a, -9, 9]
        points = centre + np.r_[5 * ring - 3 * axis, 5 * ring + 8 * axis]
    else:
        row = np.r_[axis, 0, 0, shape, 0, 0, centre, b, 0, 0, a, 2, 5]
        points = centre + np.r_[2 * ring, 5 * ring]
    z, squared = points[:, 2], np.sum(points[:, :2] ** 2, axis=1)
    spare = (
        bounds_of(fields(Surface, row[None]))[0] - [z.min(), z.max(), squared.min(), squared.max()]
    ) * [-1, 1, -1, 1]
    assert np.all(spare >= 0)
    assert size or spare.max() < 1e-4


def test_steps_through_more_surfaces_than_a_block_has_room_for():
    """Radial steps at several angles to z, and to a stack of planes."""
    sheets, count = 300, 400
    detector = detector_from(
        resolution_cm=0.01,
        materials={"silicon": SILICON},
        sensors=[plane(1 + 0.1 * i, 50) for i in range(sheets)],
        passive=[cylinder(1.05 + 0.1 * i) for i in range(sheets)],
    )
    phi, dip = np.random.default_rng(0).uniform(-0.5, 0.5, (2, count, 1))
    direction = np.c_[np.cos(dip) * np.cos(phi), np.cos(dip) * np.sin(phi), np.sin(dip)]
    reference = np.zeros((count, 2, 8))
    reference[:, :, 3:6], reference[:, 1, :3] = direction[:, None], 45 * direction
    steps = Steps.between(reference.reshape(-1, 8), np.full(2 * count, -1))
    look_up(apparatus_of(detector).material, steps, np.arange(count))
    expected = sheets * 0.1 / X0 * (1 / direction[:, 0] + 1 / np.cos(dip[:, 0]))
    np.testing.assert_allclose(steps.material[::2, 1], expected)
    np.testing.assert_allclose(steps.thickness, expected)
