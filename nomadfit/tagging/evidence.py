"""Sum the evidence for a decay, and for its rivals, over all the steps of each track."""

from collections.abc import Sequence
from typing import NamedTuple

from nomadfit.kalman.places import Place
from nomadfit.kalman.records import Span
from nomadfit.numerics.control import Carried, largest, loop
from nomadfit.numerics.elementary import exp, log
from nomadfit.numerics.jit import kernel
from nomadfit.numerics.lanes import Condition, Real, magnitude, maximum, minimum, where
from nomadfit.numerics.memory import Table
from nomadfit.numerics.tracing import lane_function
from nomadfit.tagging.hypotheses import decay, scatter, wrong_hit

NOTHING = -1e300  # the logarithm of no evidence


class Evidence(NamedTuple):
    """Logarithms of likelihood ratios against no accident, and means under the decay hypothesis."""

    decay: Real  # at a place that is uniform along the track
    rivals: Real  # nothing, a scatter or a wrong hit, each as often as it happens
    z: Real
    z_squared: Real
    inverse_momentum: Real
    momentum_share: Real


class Weighing(NamedTuple):
    groups: Table
    spans: Table
    places: Table
    evidence: Table  # a row a track
    mass: Real


class LogSum:
    """A sum of weight * exp(exponent), and means of other numbers under those terms."""

    def __init__(self, start: float, means: int = 0) -> None:
        self._carried = Carried([0.0 if start else NOTHING, start] + [0.0] * means)

    def add(self, counts: Condition, exponent: Real, weight: Real, numbers: Sequence[Real]) -> None:
        top, *sums = self._carried.get()
        counts = counts & (magnitude(exponent) < -NOTHING)
        lesser = exp(-magnitude(exponent - top))
        old, new = where(exponent > top, lesser, 1.0), where(exponent > top, 1.0, lesser) * weight
        added = [s * old + new * number for s, number in zip(sums, [1.0, *numbers], strict=True)]
        changes = zip([maximum(exponent, top), *added], [top, *sums], strict=True)
        self._carried.set([where(counts, after, before) for after, before in changes])

    def result(self, divisor: Real) -> tuple[Real, list[Real]]:
        top, total, *sums = self._carried.get()
        logarithm = where(total > 0.0, top + log(maximum(total / divisor, 1e-300)), NOTHING)
        return logarithm, [number / total for number in sums]


@lane_function
def _weigh(job: Weighing) -> None:
    for index in loop(job.groups.height):
        track = job.groups.row_as_lanes(index)
        span = Span(*job.spans.rows(track))
        decays, rivals, totals = LogSum(0.0, means=4), LogSum(1.0), Carried([0.0, 1.0])
        for k in loop(largest(span.nodes)):
            inside = k.lanes < span.nodes
            row = span.first_node + minimum(k.lanes, span.nodes - 1.0)
            place = Place(*job.places.rows(row, len(Place._fields)))
            possible = inside & (place.path > 0.0)
            found = decay(place, job.mass)
            numbers = (place.z, place.z**2 + place.z_variance, *found[1:])
            decays.add(possible, found.evidence, place.path, numbers)
            scattered, rate = scatter(place, job.mass)
            rivals.add(possible, scattered, 1.0, ())
            rivals.add(inside, wrong_hit(place), 1.0, ())
            totals.add([where(possible, place.path, 0.0), where(possible, rate, 0.0)])
        path, rates = totals.get()
        for_decay, means = decays.result(path)
        job.evidence.set_rows(track, Evidence(for_decay, rivals.result(rates)[0], *means))


@kernel
def weigh(job: Weighing) -> None:
    _weigh(job)
