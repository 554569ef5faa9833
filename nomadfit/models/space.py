"""Fitted states in the detector's own coordinates, whatever the track model and its frames."""

from dataclasses import dataclass
from functools import cached_property
from math import nan
from typing import Any, NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.models.parameters import PARAMETERS, Estimate, Measured
from nomadfit.simd.elementary import sin_cos, sqrt
from nomadfit.simd.jit import kernel
from nomadfit.simd.lanes import Real, magnitude, where
from nomadfit.simd.matrices import Matrix, Vector, congruence, dot, symmetric, transpose
from nomadfit.simd.memory import Buffer
from nomadfit.simd.tracing import lane_function
from nomadfit.simd.vectors import plus, scaled

POINT, DIRECTION, Q_OVER_P, TIME = slice(0, 3), slice(3, 6), 6, 7


class Placement(NamedTuple):
    """Frames as rows of three numbers, or as one such row for all."""

    origin: Array
    first: Array
    second: Array
    third: Array
    normal: Array  # of the surface on which the state is given


@dataclass(frozen=True)
class InSpace:
    state: Array
    covariance: Array
    frame: Placement

    @classmethod
    def of(cls, estimate: Estimate, frame: Placement) -> "InSpace":
        return cls(_table(estimate.state), estimate.covariance, Placement(*map(_table, frame)))

    @property
    def motion(self) -> Array:
        """Rows of (point, unit direction, q/p, t)."""
        return self._placed[0]

    @property
    def jacobian(self) -> Array:
        """How those depend on the six parameters."""
        return self._placed[1]

    @cached_property
    def _placed(self) -> tuple[Array, Array]:
        count = len(self.state)
        motion, jacobian = np.empty((count, 8)), np.empty((count, 8 * PARAMETERS))
        _place(_Placing(self.state, self.frame, motion, jacobian))
        return motion, jacobian.reshape(count, 8, PARAMETERS)

    def covariance_of(self, derivatives: Array) -> Array:
        """Of some numbers, given their derivatives by the six parameters."""
        return derivatives @ self.covariance @ derivatives.transpose(0, 2, 1)

    def cartesian(self, measured: Measured) -> tuple[Array, Array]:
        """(x, y, z, px, py, pz), with a unit direction where the momentum is not measured."""
        count = len(self.state)
        state, covariance = np.empty((count, 6)), np.empty((count, 6, 6))
        given = np.require(self.covariance.reshape(count, 36), float, ("C", "A", "W"))
        known = _table(np.transpose([measured.momentum, measured.x, measured.charge]))
        found = state, covariance.reshape(count, 36)
        _to_cartesian(_Converting(self.state, self.frame, given, known, *found))
        return state, covariance

    def perigee(self, measured: Measured) -> tuple[Array, Array]:
        """(d0, z0, phi, theta, q/p) of states at their closest approach to the z axis.

        d0 is positive if the axis lies to the track's right, seen from +z.
        """
        x, y, z, dx, dy, dz, q, _ = self.motion.T
        level = np.hypot(dx, dy)
        cos, sin = dx / level, dy / level
        d0, mapping = y * cos - x * sin, np.zeros((len(q), 5, 8))
        mapping[:, 0, :2] = np.c_[-sin, cos]
        mapping[:, 2, 3:5] = np.c_[-sin, cos] / level[:, None]
        # Turning the track moves its closest approach along it.
        mapping[:, 1] = -(d0 * dz / level)[:, None] * mapping[:, 2]
        mapping[:, 1, 2], mapping[:, 3, 5], mapping[:, 4, Q_OVER_P] = 1.0, -1 / level, 1.0
        known = np.ones((len(q), 5))
        known[~measured.curvature, 4] = known[~measured.x] = np.nan
        state = np.c_[d0, z, np.arctan2(dy, dx), np.arctan2(level, dz), q] * known
        return state, self.covariance_of(known[:, :, None] * mapping @ self.jacobian)

    def seen_from(self, frame: Placement) -> tuple[Array, Array]:
        """The six parameters in another frame, whose first two axes span our surface."""
        axes = np.stack(np.broadcast_arrays(*frame[1:4], self.motion[:, POINT])[:3], axis=1)
        x, y, _ = np.einsum("nij,nj->in", axes, self.motion[:, POINT] - frame.origin)
        a, b, c = np.einsum("nij,nj->in", axes, self.motion[:, DIRECTION])
        da, db, dc = (axes @ self.jacobian[:, DIRECTION]).transpose(1, 2, 0)
        q, level = self.motion[:, Q_OVER_P], np.hypot(b, c)
        by_q = self.jacobian[:, Q_OVER_P].T / level + q * a * da / level**3
        rows = [by_q, da / level**3, (b * dc - c * db) / level**2, self.jacobian[:, TIME].T]
        across = (axes @ self.jacobian[:, POINT])[:, :2]
        derivatives = np.concatenate([across, np.transpose(rows, (2, 0, 1))], axis=1)
        state = np.c_[x, y, q / level, a / level, np.arctan2(-b, c), self.motion[:, TIME]]
        return state, self.covariance_of(derivatives)


def _table(rows: Array) -> Array:
    return np.array(rows, float, order="C", ndmin=2)


def _placed(state: Buffer, frame: Placement, row: Real) -> tuple[Vector, Matrix]:
    """A motion and its Jacobian."""
    x, y, q, dip, phi, t = state.gathered(row, PARAMETERS)
    parts: Any = frame
    origin, first, second, third, normal = (part.gathered(row, 3) for part in parts)
    cosine, (sin, cos) = 1.0 / sqrt(1.0 + dip * dip), sin_cos(phi)
    level = plus(scaled(third, cos), (-sin, second))
    direction = scaled(plus(level, (dip, first)), cosine)
    onward = scaled(direction, 1.0 / dot(direction, normal))
    by_x, by_y = (plus(axis, (-dot(axis, normal), onward)) for axis in (first, second))
    by_dip = scaled(plus(first, (-dip, level)), cosine**3)
    by_phi = scaled(plus(scaled(third, sin), (cos, second)), -cosine)
    jacobian: list[list[Real]] = [
        *([*pair, 0.0, 0.0, 0.0, 0.0] for pair in zip(by_x, by_y, strict=True)),
        *([0.0, 0.0, 0.0, *pair, 0.0] for pair in zip(by_dip, by_phi, strict=True)),
        [0.0, 0.0, cosine, -q * dip * cosine**3, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 1.0],
    ]
    return [*plus(origin, (x, by_x), (y, by_y)), *direction, q * cosine, t], jacobian


class _Placing(NamedTuple):
    state: Buffer
    frame: Placement
    motion: Buffer
    jacobian: Buffer


@lane_function
def _place_rows(job: _Placing) -> None:
    for row in job.state.each_row():
        motion, jacobian = _placed(job.state, job.frame, row)
        job.motion.scatter(row, motion)
        job.jacobian.scatter(row, [number for line in jacobian for number in line])


@kernel
def _place(job: _Placing) -> None:
    _place_rows(job)


class _Converting(NamedTuple):
    state: Buffer
    frame: Placement
    covariance: Buffer
    measured: Buffer  # the momentum, x, and the charge
    cartesian: Buffer
    cartesian_covariance: Buffer


@lane_function
def _convert_rows(job: _Converting) -> None:
    for row in job.state.each_row():
        motion, jacobian = _placed(job.state, job.frame, row)
        has_momentum, has_x, charge = job.measured.gathered(row, 3)
        covariance = _square(job.covariance.gathered(row, PARAMETERS**2))
        inverse = 1.0 / where(has_momentum > 0.0, motion[Q_OVER_P], 1.0)
        momentum = magnitude(inverse) * where(has_momentum > 0.0, charge, 1.0)
        known = where(has_x > 0.0, 1.0, nan)
        by_q = scaled(jacobian[Q_OVER_P], has_momentum * inverse)
        pairs = zip(jacobian[DIRECTION], motion[DIRECTION], strict=True)
        lines = [*jacobian[POINT], *(plus(line, (-part, by_q)) for line, part in pairs)]
        factors = [known, 1.0, 1.0, *[known * momentum] * 3]
        found = congruence(covariance, transpose(list(map(scaled, lines, factors))))
        job.cartesian.scatter(
            row, [by * part for by, part in zip(factors, motion[:6], strict=True)]
        )
        job.cartesian_covariance.scatter(row, [number for line in found for number in line])


def _square(flat: Vector) -> Matrix:
    return symmetric(PARAMETERS, lambda i, j: flat[PARAMETERS * i + j])


@kernel
def _to_cartesian(job: _Converting) -> None:
    _convert_rows(job)
