"""Mappings that are lower triangular when their indices are taken in a given order.

Such a mapping changes one coordinate at a time. Taking a form through it in that way needs no
inverse, and few registers.
"""

from collections.abc import Sequence

from nomadfit.simd.lanes import Real
from nomadfit.simd.matrices import Matrix, Vector, dot, identity


def invert_triangular(matrix: Matrix, order: Sequence[int]) -> list[list[Real]]:
    """The inverse of a matrix that is lower triangular when its indices are taken in this order."""
    inverse = identity(len(matrix))
    for position, i in enumerate(order):
        scale, earlier = 1.0 / matrix[i][i], order[:position]
        weights = [matrix[i][j] for j in earlier]
        inverse[i] = [
            scale * (own - dot(weights, [inverse[j][column] for j in earlier]))
            for column, own in enumerate(inverse[i])
        ]
    return inverse


def through_triangular(form: Matrix, mapping: Matrix, order: Sequence[int]) -> Matrix:
    """mapping^T form mapping. Rows that `order` leaves out are the identity's."""
    for i in order:
        form = _scaled(_sheared(form, i, mapping[i]), i, mapping[i][i])
    return form


def through_triangular_inverse(form: Matrix, mapping: Matrix, order: Sequence[int]) -> Matrix:
    """Undoes `through_triangular`."""
    for i in reversed(order):
        form = _sheared(_scaled(form, i, 1.0 / mapping[i][i]), i, [-part for part in mapping[i]])
    return form


def _sheared(form: Matrix, i: int, row: Vector) -> Matrix:
    """With x[i] + row[j] x[j] in the place of x[i], for every other j."""
    new = [list(line) for line in form]
    for j in (j for j in range(len(new)) if j != i):
        diagonal = new[j][j] + row[j] * new[i][j]
        for m in range(len(new)):
            new[j][m] = new[m][j] = new[j][m] + row[j] * new[i][m]
        new[j][j] = diagonal + row[j] * new[i][j]
    return new


def _scaled(form: Matrix, i: int, factor: Real) -> Matrix:
    new = [list(line) for line in form]
    for m in range(len(new)):
        new[i][m] = new[m][i] = factor * new[i][m]
    new[i][i] = factor * new[i][i]
    return new
