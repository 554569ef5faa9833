"""Join the two filters at a node: the smoothed state, the unbiased residual, and a jump."""

from collections.abc import Sequence
from math import nan
from typing import NamedTuple

from nomadfit.kalman.sweep import Expected, Workspace
from nomadfit.models.parameters import PARAMETERS, State
from nomadfit.simd.control import Index, loop
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Real, maximum, where
from nomadfit.simd.matrices import Matrix, Vector, add, apply, dot, submatrix, symmetric
from nomadfit.simd.quadratic import Minimum, descent, minimise

LEAST_REDUNDANCY = 1e-7  # below it the other hits say nothing about this one


class JumpDirection(NamedTuple):
    """One direction of jump, as the two filters feel it."""

    pull: Real
    forward: Vector  # D^-1 L^-1 W_forward direction
    backward: Vector  # L^-1 W_backward direction

    def overlap(self, other: "JumpDirection") -> Real:
        """An element of N = W_forward (W_forward + W_backward)^-1 W_backward."""
        return dot(self.forward, other.backward)


class Smoothed(NamedTuple):
    forward: Matrix
    backward: Matrix
    best: Minimum

    def jump(self, direction: Vector) -> JumpDirection:
        factors = self.best.factors
        return JumpDirection(
            pull=dot(direction, descent(self.backward, self.best.position)),
            forward=factors.scaled(factors.forward(_weighted(self.forward, direction))),
            backward=factors.forward(_weighted(self.backward, direction)),
        )

    def before(self, jump: Vector) -> list[Real]:
        """The best deviation just before a given jump."""
        shift = self.best.factors.solve(_weighted(self.backward, jump))
        return [best - by for best, by in zip(self.best.position, shift, strict=True)]


def smooth(forward: Matrix, backward: Matrix) -> Smoothed:
    return Smoothed(forward, backward, minimise(add(forward, backward)))


def jump_information(directions: Sequence[JumpDirection]) -> tuple[Vector, Matrix]:
    """r and N: a jump d along these directions lowers the chi-square by 2 r.d - d^T N d."""
    information = symmetric(len(directions), lambda i, j: directions[i].overlap(directions[j]))
    return [direction.pull for direction in directions], information


def smooth_all(work: Workspace) -> None:
    """Fills `corrections`, `chi2` and `expected`. In short loops, whose turns can overlap."""
    for k in loop(work.length):
        best = smooth(work.forward[k], work.backward[k]).best
        work.corrections[k] = State(*best.position)
        work.chi2.update(k, whole=best.value)
        for records, gradient in zip(work.expected, work.model.gradients(k), strict=True):
            records[k] = Expected(dot(gradient, best.position), best.factors.norm(gradient))
    for name, forms in (("forward", work.forward), ("backward", work.backward)):
        for k in loop(work.length * (work.sweep.has_breaks < 1)):
            work.chi2.update(k, **{name: maximum(minimise(forms[k]).value, 0.0)})


def unbiased_residuals(work: Workspace, k: Index) -> list[tuple[Real, Real]]:
    """Each measurement against the fit without it, and its pull."""
    found = []
    for measurements, expected in zip(work.measurements, work.expected, strict=True):
        measurement, (predicted, track_variance) = measurements[k], expected[k]
        redundancy = 1.0 - measurement.weight * track_variance
        testable = (redundancy > LEAST_REDUNDANCY) & (measurement.variance > 0.0)
        inflation = 1.0 / where(testable, redundancy, nan)
        residual = (measurement.residual - predicted) * inflation
        found.append((residual, residual / sqrt(measurement.variance + track_variance * inflation)))
    return found


def _weighted(information: Matrix, direction: Vector) -> list[Real]:
    return apply(submatrix(information, range(PARAMETERS)), direction)
