"""Join the two filters at a node: the smoothed state, the unbiased residual, and a jump."""

from collections.abc import Sequence
from math import nan
from typing import NamedTuple

from nomadfit.kalman.group import Group
from nomadfit.numerics.control import Index
from nomadfit.numerics.elementary import sqrt
from nomadfit.numerics.lanes import Real, maximum, where
from nomadfit.numerics.matrices import Matrix, Vector, add, apply, dot, submatrix, symmetric
from nomadfit.numerics.quadratic import Minimum, descent, minimise
from nomadfit.physics.helix import PARAMETERS

LEAST_REDUNDANCY = 1e-7  # below it the other hits say nothing about this one


class HitResult(NamedTuple):
    residual: Real  # against the fit without this hit
    pull: Real
    chi2_forward: Real
    chi2_backward: Real
    chi2_fb: Real


class Lever(NamedTuple):
    """One direction of jump, as the two filters feel it."""

    pull: Real
    forward: Vector  # D^-1 L^-1 W_forward direction
    backward: Vector  # L^-1 W_backward direction

    def overlap(self, other: "Lever") -> Real:
        """An element of N = W_forward (W_forward + W_backward)^-1 W_backward."""
        return dot(self.forward, other.backward)


class Join(NamedTuple):
    forward: Matrix
    backward: Matrix
    smoothed: Minimum

    def lever(self, direction: Vector) -> Lever:
        factors = self.smoothed.factors
        return Lever(
            pull=dot(direction, descent(self.backward, self.smoothed.position)),
            forward=factors.scaled(factors.forward(_weighted(self.forward, direction))),
            backward=factors.forward(_weighted(self.backward, direction)),
        )

    def before(self, jump: Vector) -> list[Real]:
        """The best deviation just before a given jump."""
        shift = self.smoothed.factors.solve(_weighted(self.backward, jump))
        return [best - by for best, by in zip(self.smoothed.position, shift, strict=True)]


def join(forward: Matrix, backward: Matrix) -> Join:
    return Join(forward, backward, minimise(add(forward, backward)))


def jump_information(levers: Sequence[Lever]) -> tuple[Vector, Matrix]:
    """r and N: a jump d along these directions lowers the chi-square by 2 r.d - d^T N d."""
    information = symmetric(len(levers), lambda i, j: levers[i].overlap(levers[j]))
    return [lever.pull for lever in levers], information


def hit_result(group: Group, k: Index, joined: Join, away_from_ends: Real) -> HitResult:
    reading, gradient, smoothed = group.readings[k], group.gradient(k), joined.smoothed
    track_variance = smoothed.factors.norm(gradient)
    redundancy = 1.0 - reading.weight * track_variance
    inflation = 1.0 / where(redundancy > LEAST_REDUNDANCY, redundancy, nan)
    residual = (reading.residual - dot(gradient, smoothed.position)) * inflation
    forward = maximum(minimise(joined.forward).value, 0.0)
    backward = maximum(minimise(joined.backward).value, 0.0)
    mismatch = maximum(smoothed.value - forward - backward, 0.0)
    return HitResult(
        residual=residual,
        pull=residual / sqrt(reading.variance + track_variance * inflation),
        chi2_forward=forward,
        chi2_backward=backward,
        chi2_fb=where(away_from_ends > 0.0, mismatch, nan),
    )


def _weighted(form: Matrix, direction: Vector) -> list[Real]:
    return apply(submatrix(form, range(PARAMETERS)), direction)
