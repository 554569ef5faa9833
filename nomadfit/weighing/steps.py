"""Which steps of a track are weighed.

Neighbouring steps say much the same, so the sums run over a systematic sample of them: evenly
along the track, and densely where a break fits well. Each stands for the steps that it skips.
"""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

from nomadfit.kalman.jump_likelihood import JumpLikelihood, JumpScan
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
from nomadfit.simd.memory import Buffer, aligned_empty
from nomadfit.weighing.accidents import wrong_hit
from nomadfit.weighing.log_sum import LogSum

EVEN_SAMPLES, PEAKED_SAMPLES = 4.0, 8.0
PEAK_SHARPNESS = 0.3  # on the fall of chi-square; under 1/2, to cover the peak's shoulders too


class Sampling(NamedTuple):
    even: Real
    peaked: Real
    listed: Buffer  # scratch: a step and its weight in each row, and as many rows for each lane

    @classmethod
    def usual(cls) -> "Sampling":
        rows = WIDTH * (ceil(EVEN_SAMPLES + PEAKED_SAMPLES) + 2)
        return cls(EVEN_SAMPLES, PEAKED_SAMPLES, aligned_empty(rows))


class Sample(NamedTuple):
    step: JumpLikelihood
    number: Real  # of the step, on its track
    counts: Condition  # false in a lane whose samples have run out
    weight: Real


class Steps:
    """Those of one track in each lane."""

    def __init__(self, jumps: JumpScan, track: Real) -> None:
        self._rows, self._first = jumps.rows, jumps.first_step.at(track)
        self._count = jumps.first_step.at(track + 1.0) - self._first
        self.wrong_hits, self._peak = LogSum(), LogSum()
        whole, best = Carried([0.0, 0.0]), Best()
        for k, step, inside in self._all():
            self.wrong_hits.add(inside, wrong_hit(step), 1.0)
            is_open = inside & (step.path > 0.0)
            self._peak.add(is_open, PEAK_SHARPNESS * step.free_drop, step.path)
            per_momentum = step.path * magnitude(step.q) / sqrt(1.0 + step.tan_lambda**2)
            whole.add([where(is_open, x, 0.0) for x in (step.path, per_momentum)])
            best.offer(where(inside, step.free_drop, 0.0), k)
        self.path, per_momentum = whole.get()
        self.inverse_momentum = per_momentum / self.path  # the mean over that path
        self.best = self._at(magnitude(best.get()[1]))  # where a free break fits best

    def sampled(self, sampling: Sampling) -> Iterator[Sample]:
        room = (sampling.listed.height // WIDTH).lanes

        def row(count: Real) -> Real:
            return lane_numbers() * room + minimum(count, room - 1.0)

        even, log_peak = sampling.even / self.path, self._peak.logarithm()
        carried = Carried([0.0, 0.5])
        for k, step, inside in self._all():
            count, due = carried.get()
            peaked = sampling.peaked * exp(PEAK_SHARPNESS * step.free_drop - log_peak)
            chance = minimum(step.path * (even + peaked), 1.0)
            chance = where(inside & (chance > 0.0), chance, 0.0)
            taken = indicator(due + chance >= 1.0)
            sampling.listed.set_rows(row(count), [k, chance])
            carried.set([count + taken, due + chance - taken])
        count = carried.get()[0]
        for i in loop(largest(count)):
            counts, (k, chance) = i.lanes < count, sampling.listed.rows(row(i.lanes), 2)
            yield Sample(self._at(where(counts, k, 0.0)), k, counts, 1.0 / chance)

    def _all(self) -> Iterator[tuple[Real, JumpLikelihood, Condition]]:
        for k in loop(largest(self._count)):
            yield k.lanes, self._at(k.lanes), k.lanes < self._count

    def _at(self, k: Real) -> JumpLikelihood:
        row = self._first + minimum(k, self._count - 1.0)
        return JumpLikelihood(*self._rows.rows(row, len(JumpLikelihood._fields)))
