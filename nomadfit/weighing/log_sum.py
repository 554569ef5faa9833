"""Sums in lanes of terms that would overflow."""

from collections.abc import Sequence

from nomadfit.simd.control import Carried
from nomadfit.simd.elementary import exp, log
from nomadfit.simd.lanes import Condition, Real, magnitude, maximum, where

NOTHING = -1e300  # the logarithm of an empty sum


class LogSum:
    """A sum of weight * exp(exponent), and means of other numbers under those terms."""

    def __init__(self, means: int = 0) -> None:
        self._carried = Carried([NOTHING, 0.0] + [0.0] * means)

    def add(
        self, counts: Condition, exponent: Real, weight: Real, numbers: Sequence[Real] = ()
    ) -> None:
        top, *sums = self._carried.get()
        counts = counts & (magnitude(exponent) < -NOTHING)
        lesser = exp(-magnitude(exponent - top))
        old, new = where(exponent > top, lesser, 1.0), where(exponent > top, 1.0, lesser) * weight
        added = [s * old + new * number for s, number in zip(sums, [1.0, *numbers], strict=True)]
        changes = zip([maximum(exponent, top), *added], [top, *sums], strict=True)
        self._carried.set([where(counts, after, before) for after, before in changes])

    def logarithm(self) -> Real:
        top, total, *_ = self._carried.get()
        return where(total > 0.0, top + log(maximum(total, 1e-300)), NOTHING)

    def means(self) -> list[Real]:
        _, total, *sums = self._carried.get()
        return [number / total for number in sums]
