"""A share of tracks, with its statistical error."""

from math import nan, sqrt
from typing import NamedTuple


class Rate(NamedTuple):
    passed: int
    total: int

    @property
    def value(self) -> float:
        return self.passed / self.total if self.total else nan

    @property
    def error(self) -> float:
        """Half of Wilson's 68% interval, which stays sensible at none and at all."""
        if not self.total:
            return nan
        return sqrt(self.passed * (1 - self.value) + 0.25) / (self.total + 1)

    def __str__(self) -> str:
        digits = 1 + (self.error <= 0.002) + (self.error <= 0.0002)
        return f"({100 * self.value:.{digits}f} +- {100 * self.error:.{digits}f})%"
