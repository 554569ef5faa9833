"""Small dense matrices as lists of rows. Literal zeros cost nothing, so sparse ones are cheap."""

from collections.abc import Callable, Sequence
from math import isqrt
from typing import NamedTuple

from nomadfit.simd.lanes import Real, indicator, inverse_where, is_literal, where

Vector = Sequence[Real]
Matrix = Sequence[Sequence[Real]]

# A pivot this small against its diagonal element is rounding error: that direction is unmeasured.
SINGULAR_PIVOT = 1e-11


def dot(left: Vector, right: Vector, start: Real = 0.0) -> Real:
    """Terms with a literal one come first, so that every product is fused with its addition."""
    pairs = zip(left, right, strict=True)
    for a, b in sorted(pairs, key=lambda pair: not any(is_literal(n, 1.0) for n in pair)):
        start = start + a * b
    return start


def apply(matrix: Matrix, vector: Vector) -> list[Real]:
    return [dot(row, vector) for row in matrix]


def transpose(matrix: Matrix) -> list[list[Real]]:
    return [list(column) for column in zip(*matrix, strict=True)]


def identity(size: int) -> list[list[Real]]:
    return [[float(i == j) for j in range(size)] for i in range(size)]


def symmetric(size: int, element: Callable[[int, int], Real]) -> list[list[Real]]:
    lower = [[element(i, j) for j in range(i + 1)] for i in range(size)]
    return [[lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]


def pack(matrix: Matrix) -> list[Real]:
    """The lower triangle, row by row."""
    return [number for i, row in enumerate(matrix) for number in row[: i + 1]]


def unpack(triangle: Vector) -> list[list[Real]]:
    return symmetric(isqrt(2 * len(triangle)), lambda i, j: triangle[i * (i + 1) // 2 + j])


def submatrix(matrix: Matrix, indices: Sequence[int]) -> list[list[Real]]:
    return [[matrix[i][j] for j in indices] for i in indices]


def add(left: Matrix, right: Matrix) -> list[list[Real]]:
    """Of two symmetric matrices."""
    return symmetric(len(left), lambda i, j: left[i][j] + right[i][j])


def add_diagonal(matrix: Matrix, diagonal: Vector) -> list[list[Real]]:
    return symmetric(len(matrix), lambda i, j: matrix[i][j] + (diagonal[i] if i == j else 0.0))


def add_outer(matrix: Matrix, vector: Vector, factor: Real) -> list[list[Real]]:
    """matrix + factor * vector vector^T."""
    scaled = [factor * number for number in vector]
    return symmetric(len(matrix), lambda i, j: matrix[i][j] + scaled[i] * vector[j])


def congruence(matrix: Matrix, mapping: Matrix) -> list[list[Real]]:
    """mapping^T matrix mapping, for a symmetric matrix."""
    columns = transpose(mapping)
    mapped = [apply(matrix, column) for column in columns]
    return symmetric(len(columns), lambda i, j: dot(columns[j], mapped[i]))


class Factors(NamedTuple):
    """L D L^T of a positive semi-definite matrix. Unmeasured directions are held at zero."""

    lower: Matrix  # row i holds the i elements of L left of the diagonal
    inverse_pivots: Vector

    def forward(self, vector: Vector) -> list[Real]:
        """L^-1 vector."""
        result: list[Real] = []
        for row, number in zip(self.lower, vector, strict=True):
            for element, earlier in zip(row, result, strict=True):
                number = number - element * earlier
            result.append(number)
        return result

    def scaled(self, forwarded: Vector) -> list[Real]:
        return [a * b for a, b in zip(forwarded, self.inverse_pivots, strict=True)]

    def solve(self, vector: Vector) -> list[Real]:
        result = self.scaled(self.forward(vector))
        for i in reversed(range(len(result))):
            for j in range(i):
                result[j] = result[j] - self.lower[i][j] * result[i]
        return result

    def norm(self, vector: Vector) -> Real:
        """vector^T matrix^-1 vector."""
        forwarded = self.forward(vector)
        return dot(self.scaled(forwarded), forwarded)

    def inverse(self) -> list[list[Real]]:
        columns = [self.forward(unit) for unit in identity(len(self.lower))]
        scaled = [self.scaled(column) for column in columns]
        return symmetric(len(columns), lambda i, j: dot(scaled[i], columns[j]))

    def rank(self) -> Real:
        return sum(indicator(inverse > 0.0) for inverse in self.inverse_pivots)

    def inverse_determinant(self) -> Real:
        product: Real = 1.0
        for inverse in self.inverse_pivots:
            product = product * inverse
        return product

    def measured_volume(self) -> Real:
        """The inverse determinant within the directions that are measured."""
        pivots = [where(inverse > 0.0, inverse, 1.0) for inverse in self.inverse_pivots]
        return Factors(self.lower, pivots).inverse_determinant()


def factorise(matrix: Matrix, size: int | None = None) -> Factors:
    """Factorise a symmetric matrix, or its leading block of this size."""
    size = size or len(matrix)
    rest = [list(matrix[i][: i + 1]) for i in range(size)]
    lower: list[list[Real]] = [[] for _ in range(size)]
    inverse_pivots = []
    for j in range(size):
        pivot = rest[j][j]
        inverse_pivots.append(inverse_where(pivot > SINGULAR_PIVOT * matrix[j][j], pivot))
        for i in range(j + 1, size):
            lower[i].append(rest[i][j] * inverse_pivots[j])
            for k in range(j + 1, i + 1):
                rest[i][k] = rest[i][k] - lower[i][j] * rest[k][j]
    return Factors(lower, inverse_pivots)
