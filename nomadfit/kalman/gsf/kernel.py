"""The compiled filter. It runs on the ordinary fit's hits, reference trajectory and material."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.kalman.gsf.mixture import COMPONENTS, SLOTS, GaussianSum
from nomadfit.kalman.gsf.quantiles import momentum_quantile
from nomadfit.kalman.linearise import linearise
from nomadfit.kalman.sweep import Sweep, Workspace
from nomadfit.models import choice  # noqa: F401  (so that a change of any model compiles anew)
from nomadfit.simd.control import Index, loop, when
from nomadfit.simd.jit import kernel
from nomadfit.simd.memory import Buffer, Scratch, empty_lanes
from nomadfit.simd.tracing import lane_function


class SumSweep(NamedTuple):
    sweep: Sweep  # only read
    scratch: Buffer
    shares: Buffer
    momenta: Buffer  # track after track, one for each share


def momentum_quantiles(sweep: Sweep, tracks: Array, shares: Sequence[float]) -> Array:
    """A row for each of the sweep's tracks."""
    momenta = np.empty((len(sweep.estimates), len(shares)))
    scratch = empty_lanes(COMPONENTS * SLOTS)
    filter_groups(SumSweep(sweep, scratch, np.array(shares), momenta.ravel()))
    return momenta[tracks]


@lane_function
def _filter_groups(given: SumSweep) -> None:
    for index in loop(given.sweep.groups.height):
        work = Workspace(given.sweep, index)
        # The sum takes over the radiation, which the ordinary fit has as a mean loss and noise.
        work.hypothesis = work.hypothesis._replace(radiated_mean=0.0, radiated_variance=0.0)
        linearise(work, negligible=0.0)
        mixture = GaussianSum(work, Scratch(given.scratch, SLOTS))
        for done in loop(work.length):
            k = work.length - done - 1
            with when(done):
                mixture.step_back(k)
            mixture.add_hit(k)
        peaks, count = mixture.peaks(Index.of(0)), given.shares.length
        for n in loop(count):
            found = momentum_quantile(peaks, COMPONENTS, given.shares.at(n.lanes))
            given.momenta.set(work.track * count.lanes + n.lanes, found)


@kernel
def filter_groups(given: SumSweep) -> None:
    """Compiled once for each track model, and only when it is first called."""
    _filter_groups(given)
