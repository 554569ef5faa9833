from typing import NamedTuple

import numpy as np
import pytest

from nomadfit.simd.control import Carried
from nomadfit.simd.jit import kernel
from nomadfit.simd.lanes import WIDTH, where
from nomadfit.simd.memory import Scratch
from nomadfit.simd.stages import TURNS, next_stage, staged_loop
from nomadfit.simd.tracing import lane_function


class Staged(NamedTuple):
    given: np.ndarray
    found: np.ndarray
    count: int


@lane_function
def _in_stages(job):
    given, total = Scratch(job.given, 1).numbers(), Carried([0.0])
    for k in staged_loop(job.count):
        x, y = given[k], given[k + 1]
        total.add([x])
        (so_far,), rises = total.get(), y > x
        next_stage()
        product = so_far * y
        next_stage()
        job.found.set_row_as_lanes(k, where(rises, product, x + k.lanes))


@kernel
def in_stages(job):
    _in_stages(job)


@pytest.mark.parametrize("count", [0, 1, TURNS, TURNS + 1, 3 * TURNS - 1])
def test_a_staged_loop_gives_what_a_plain_one_would(count):
    given = np.random.default_rng(count).normal(size=(3 * TURNS + 1, WIDTH))
    found, x, y = np.zeros_like(given), given[:count], given[1 : count + 1]
    in_stages(Staged(given, found, count))
    expected = np.where(y > x, np.cumsum(x, axis=0) * y, x + np.arange(count)[:, None])
    np.testing.assert_array_equal(found[:count], expected)
    assert not found[count:].any()
