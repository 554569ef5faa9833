"""What a sheet or a tube adds to a step's sums, in the order of `maps.add_scatterer`."""

from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.models.general.crossings import roots
from nomadfit.models.general.pieces import Segment
from nomadfit.models.general.step import LEAST_COSINE
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Real, magnitude, maximum, minimum, where
from nomadfit.simd.matrices import Vector, dot
from nomadfit.simd.memory import aligned_empty
from nomadfit.simd.vectors import plus


class Substance(NamedTuple):
    """A material at some density. The numbers are those of `Medium`."""

    inverse_x0: Real
    xi: Real
    log_excitation: Real
    plasma_term: Real
    asymptote: Real

    def sums(self, path: Real, lever: Real, extent: Real = 0.0) -> list[Real]:
        """`extent` is over how much of the step the path is spread."""
        scatterers, electrons = path * self.inverse_x0, path * self.xi
        square = lever * lever + extent * extent * (1 / 12)
        moments = [scatterers, scatterers * lever, scatterers * square]
        return [0.0, *moments, electrons, *(electrons * constant for constant in self[2:])]

    def sheet(self, thickness: Real, normal: Vector, heading: Vector, lever: Real) -> list[Real]:
        """The two vectors may have any length."""
        size = sqrt((dot(normal, normal) + 1e-30) * dot(heading, heading))
        path = thickness * size / maximum(magnitude(dot(normal, heading)), LEAST_COSINE * size)
        sums = self.sums(path, lever)
        return [sums[1], *sums[1:]]


class Tube(NamedTuple):
    z_low: Real
    z_high: Real
    r_low: Real
    r_high: Real

    def sums(self, substance: Substance, segment: Segment) -> list[Real]:
        """Of the stretches before its hole and behind it."""
        x, y, z, dx, dy, dz, lever, length = segment
        by_rise = 1.0 / (dz + 1e-30)
        one, two = (self.z_low - z) * by_rise, (self.z_high - z) * by_rise
        a, half_b, squared = dx * dx + dy * dy, x * dx + y * dy, x * x + y * y
        enter, leave = roots(a, half_b, squared - self.r_high**2)
        enter = maximum(maximum(enter, minimum(one, two)), 0.0)
        leave = minimum(minimum(leave, maximum(one, two)), 1.0)
        hole_start, hole_end = roots(a, half_b, squared - self.r_low**2)
        behind = maximum(enter, maximum(hole_start, hole_end))
        total: list[Real] = [0.0] * 8
        for low, high in ((enter, minimum(leave, hole_start)), (behind, leave)):
            width = where(high > low, (high - low) * length, 0.0)
            place = where(high > low, lever - 0.5 * (low + high) * length, 0.0)
            total = plus(total, (1.0, substance.sums(width, place, width)))
        return total


def substance_rows(constants: Array, density: Array) -> Array:
    """From rows of `Maps.constants`. One of vacuum follows, so that there always is a first."""
    rows = aligned_empty(len(constants) + 1)
    rows[:] = 0.0
    rows[:-1, : len(Substance._fields)] = constants
    rows[:-1, :2] *= density[:, None]
    rows[:-1, 3] -= np.log(density)
    return rows
