"""A chi-square as a function of n parameters: (x, 1)^T Q (x, 1), with Q symmetric and n + 1 wide.

This is the information form of a Kalman filter. It starts from Q = 0, so it needs no prior, and
two independent sets of measurements combine by adding their Q.
"""

from collections.abc import Sequence
from typing import NamedTuple

from nomadfit.simd.lanes import Real
from nomadfit.simd.matrices import (
    Factors,
    Matrix,
    Vector,
    add_outer,
    apply,
    dot,
    factorise,
    pack,
    submatrix,
    symmetric,
    unpack,
)


class Minimum(NamedTuple):
    position: Vector
    value: Real
    factors: Factors  # of the inverse covariance


class WithNoise(NamedTuple):
    form: Matrix
    gains: Matrix  # the best size of a shift is gain . (x, 1), once x has taken the later shifts
    kept: Real  # integrating exp(-chi2 / 2) over the shifts instead also multiplies by its root


class Packing(NamedTuple):
    """Of forms that depend on their first parameters only. The others stay literal zeros."""

    parameters: int
    measured: int

    @property
    def size(self) -> int:
        return (self.measured + 1) * (self.measured + 2) // 2

    def pack(self, form: Matrix) -> list[Real]:
        return pack(submatrix(form, self._kept))

    def unpack(self, numbers: Vector) -> Matrix:
        small, place = unpack(numbers), {index: i for i, index in enumerate(self._kept)}
        return symmetric(
            self.parameters + 1,
            lambda i, j: small[place[i]][place[j]] if i in place and j in place else 0.0,
        )

    def pack_row(self, row: Vector) -> list[Real]:
        return [row[index] for index in self._kept]

    def unpack_row(self, numbers: Vector) -> Vector:
        return [*numbers[:-1], *[0.0] * (self.parameters - self.measured), numbers[-1]]

    @property
    def _kept(self) -> list[int]:
        return [*range(self.measured), self.parameters]


def nothing_known(parameters: int) -> Matrix:
    return [[0.0] * (parameters + 1) for _ in range(parameters + 1)]


def add_measurement(form: Matrix, gradient: Vector, measured: Real, weight: Real) -> Matrix:
    """Add weight * (measured - gradient . x)^2."""
    return add_outer(form, [*gradient, -measured], weight)


def add_noise(form: Matrix, shifts: Sequence[tuple[Vector, Real]]) -> WithNoise:
    """Minimise over independent Gaussian shifts of the parameters: a direction and a variance each.

    They are taken two at a time. The form is then rewritten once, and neither division waits.
    """
    (first, v), *later = shifts
    pulls = [apply(form, [*first, 0.0])]
    widening = 1.0 + v * dot([*first, 0.0], pulls[0])
    kept = 1.0 / widening
    gains = [[-v * kept * part for part in pulls[0]]]
    if later:
        second, w = later.pop(0)
        pulled, overlap = apply(form, [*second, 0.0]), dot([*second, 0.0], pulls[0])
        alone = 1.0 + w * dot([*second, 0.0], pulled)
        kept = 1.0 / (widening * alone - (v * overlap) * (w * overlap))
        pulls.append([own + overlap * part for own, part in zip(pulled, gains[0], strict=True)])
        gains.append([-w * widening * kept * part for part in pulls[1]])

    def element(i: int, j: int) -> Real:
        return dot([gain[i] for gain in gains], [pulled[j] for pulled in pulls], form[i][j])

    form = symmetric(len(form), element)
    rest = add_noise(form, later) if later else WithNoise(form, [], 1.0)
    return WithNoise(rest.form, [*gains, *rest.gains], kept * rest.kept)


def descent(form: Matrix, position: Vector) -> list[Real]:
    """Minus half the gradient."""
    return [-dot(row[:-1], position, row[-1]) for row in form[:-1]]


def minimise(form: Matrix) -> Minimum:
    factors = factorise(form, len(form) - 1)
    slope = form[-1][:-1]
    position = [-number for number in factors.solve(slope)]
    return Minimum(position, form[-1][-1] - factors.norm(slope), factors)
