"""Which steps of a track are weighed.

Neighbouring steps say much the same, so the sums run over a systematic sample of them: evenly
along the track, and densely where a break fits well. Each stands for the steps that it skips.
"""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

from nomadfit.kalman.jump_likelihood import DIP_JUMP, PHI_JUMP, JumpLikelihood, JumpScan
from nomadfit.simd.control import Best, Carried, largest, loop
from nomadfit.simd.elementary import exp, sqrt
from nomadfit.simd.lanes import (
    WIDTH,
    Condition,
    Real,
    indicator,
    lane_numbers,
    magnitude,
    minimum,
    where,
)
from nomadfit.simd.matrices import Vector, dot
from nomadfit.simd.memory import Buffer, aligned_empty
from nomadfit.weighing.accidents import wrong_hit
from nomadfit.weighing.log_sum import LogSum

EVEN_SAMPLES, PEAKED_SAMPLES = 4.0, 8.0
PEAK_SHARPNESS = 0.3  # on the fall of chi-square; under 1/2, to cover the peak's shoulders too
LONG_STEP = 0.08  # of the track: no neighbour can stand for such a one
SOFT_KICK = 0.02  # GeV: that of a pion's decay, in one projection


class Sampling(NamedTuple):
    even: Real
    peaked: Real
    listed: Buffer  # scratch: a step and its chance in each row, and as many rows for each lane

    @classmethod
    def usual(cls) -> "Sampling":
        rows = WIDTH * (ceil(EVEN_SAMPLES + PEAKED_SAMPLES + 1 / LONG_STEP) + 2)
        return cls(EVEN_SAMPLES, PEAKED_SAMPLES, aligned_empty(rows))


class SampledStep(NamedTuple):
    step: JumpLikelihood
    number: Real  # of the step, on its track
    counts: Condition  # false in a lane whose samples have run out
    weight: Real


def _sizes(step: JumpLikelihood) -> Vector:
    """Decays go by the path, and their rivals by the matter. A vacuum counts a little."""
    return step.path, step.thickness + 1e-12 * step.path


def _openness(step: JumpLikelihood) -> Real:
    """About the share of soft kinks that the hits leave possible. It peaks at a track's ends."""
    variance, information = (SOFT_KICK * step.q) ** 2, step.information
    dip, phi = (1.0 + variance * magnitude(information[i][i]) for i in (DIP_JUMP, PHI_JUMP))
    return 1.0 / sqrt(dip * phi)


class TrackSteps:
    """Those of one track in each lane."""

    def __init__(self, jumps: JumpScan, track: Real) -> None:
        self._rows, self._first = jumps.rows, jumps.first_step.at(track)
        self._count = jumps.first_step.at(track + 1.0) - self._first
        self.wrong_hits, self._peak = LogSum(), LogSum(means=2)
        whole, best = Carried([0.0, 0.0, 0.0]), Best()
        for k, step, inside in self._all():
            self.wrong_hits.add(inside, wrong_hit(step), 1.0)
            is_open, sizes = inside & (step.path > 0.0), _sizes(step)
            self._peak.add(is_open, PEAK_SHARPNESS * step.free_drop, _openness(step), sizes)
            per_momentum = step.path * magnitude(step.q) / sqrt(1.0 + step.tan_lambda**2)
            whole.add([where(is_open, x, 0.0) for x in (*sizes, per_momentum)])
            best.offer(where(inside, step.free_drop, 0.0), k)
        *self._sizes, per_momentum = whole.get()
        self.path = self._sizes[0]
        self.inverse_momentum = per_momentum / self.path  # the mean over that path
        self.best = self._at(magnitude(best.get()[1]))  # where a free break fits best

    def sampled(self, sampling: Sampling) -> Iterator[SampledStep]:
        room = (sampling.listed.height // WIDTH).lanes

        def row(count: Real) -> Real:
            return lane_numbers() * room + minimum(count, room - 1.0)

        even = [0.5 * sampling.even / size for size in self._sizes]
        peaked = [0.5 * sampling.peaked / size for size in self._peak.means()]
        log_peak, carried = self._peak.logarithm(), Carried([0.0, 0.5])
        for k, step, inside in self._all():
            count, due = carried.get()
            height = _openness(step) * exp(PEAK_SHARPNESS * step.free_drop - log_peak)
            chance = dot(_sizes(step), [a + height * b for a, b in zip(even, peaked, strict=True)])
            chance = where(step.path > LONG_STEP * self.path, 1.0, minimum(chance, 1.0))
            chance = where(inside & (step.path > 0.0) & (chance > 0.0), chance, 0.0)
            taken = indicator(due + chance >= 1.0)
            sampling.listed.set_rows(row(count), [k, chance])
            carried.set([count + taken, due + chance - taken])
        count = carried.get()[0]
        for i in loop(largest(count)):
            counts, (k, chance) = i.lanes < count, sampling.listed.rows(row(i.lanes), 2)
            yield SampledStep(self._at(where(counts, k, 0.0)), k, counts, 1.0 / chance)

    def _all(self) -> Iterator[tuple[Real, JumpLikelihood, Condition]]:
        for k in loop(largest(self._count)):
            yield k.lanes, self._at(k.lanes), k.lanes < self._count

    def _at(self, k: Real) -> JumpLikelihood:
        row = self._first + minimum(k, self._count - 1.0)
        return JumpLikelihood(*self._rows.rows(row, len(JumpLikelihood._fields)))
