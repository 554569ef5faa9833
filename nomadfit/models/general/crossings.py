"""Where a straight segment crosses a plane, a cylinder or a disc, or passes a wire."""

from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.detector.model import Shape, Surfaces
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Condition, Real, magnitude, maximum, where
from nomadfit.simd.matrices import Vector, dot
from nomadfit.simd.memory import Buffer, aligned_empty
from nomadfit.simd.vectors import either, minus, plus

FAR = 1e7  # cm, where a plane has no size


class Surface(NamedTuple):
    """The first eight numbers, one cache line, give the material of a flat one."""

    nx: Real  # u x v
    ny: Real
    nz: Real
    thickness: Real  # zero without a material
    material: Real
    shape: Real
    radius: Real
    taper: Real
    x: Real
    y: Real
    z: Real
    vx: Real
    vy: Real
    vz: Real
    v_low: Real
    v_high: Real
    ux: Real
    uy: Real
    uz: Real
    u_low: Real  # of a disc, its radii
    u_high: Real

    @classmethod
    def at(cls, rows: Buffer, number: Real) -> "Surface":
        return cls(*rows.rows(number, len(cls._fields)))

    @property
    def normal(self) -> Vector:
        return self[:3]

    @property
    def centre(self) -> Vector:
        return self[8:11]

    @property
    def v(self) -> Vector:
        return self[11:14]

    @property
    def u(self) -> Vector:
        return self[16:19]

    def has_shape(self, shape: Shape) -> Condition:
        return magnitude(self.shape - float(shape)) < 0.5

    def normal_at(self, point: Vector) -> Vector:
        """Of any length."""
        apart = minus(point, self.centre)
        outward = plus(apart, (-dot(apart, self.v), self.v))
        return either(self.has_shape(Shape.CYLINDER), outward, self.normal)

    def crossings(self, start: Vector, move: Vector) -> tuple[Real, Real]:
        """The shares of a segment at which it crosses, or -1."""
        origin, is_round = minus(start, self.centre), self.has_shape(Shape.CYLINDER)
        (u, du), (v, dv), (w, dw) = (
            (dot(axis, origin), dot(axis, move)) for axis in (self.u, self.v, self.normal)
        )
        at = -w / dw
        across, along = u + at * du, v + at * dv
        wider, squared = self.taper * along, across * across + along * along
        on_plane = self._is_beside(along) & (self.u_low - wider <= across)
        on_plane &= self.has_shape(Shape.PLANE) & (across <= self.u_high + wider)
        on_disc = (self.u_low**2 <= squared) & (squared <= self.u_high**2)
        passes = where(w < 0.0, 1.0, -1.0) * where(w + dw < 0.0, 1.0, -1.0) < 0.0
        flat = where(passes & (on_plane | (self.has_shape(Shape.DISC) & on_disc)), at, -1.0)
        one, two = (
            where(is_round & (at >= 0.0) & (at < 1.0) & self._is_beside(v + at * dv), at, -1.0)
            for at in roots(du * du + dw * dw, u * du + w * dw, u * u + w * w - self.radius**2)
        )
        return where(is_round, one, flat), two

    def passing(self, start: Vector, move: Vector) -> Real:
        """The share of a segment at which it comes closest to a wire, or -1 if outside its cell."""
        origin = minus(start, self.centre)
        v, dv = dot(origin, self.v), dot(move, self.v)
        apart, approach = dot(origin, origin) - v * v, dot(origin, move) - v * dv
        at = -approach / (dot(move, move) - dv * dv + 1e-30)
        is_near = (apart + at * approach < self.radius**2) & self._is_beside(v + at * dv)
        return where((at >= 0.0) & (at < 1.0) & is_near, at, -1.0)

    def _is_beside(self, v: Real) -> Condition:
        return (self.v_low <= v) & (v <= self.v_high)


def surface_rows(*parts: Surfaces) -> Array:
    """A row of Surface for each, part after part."""
    names = "centre", "u", "v", "bounds", "thickness", "material", "shape", "radius", "taper"
    centre, u, v, bounds, thickness, material, *rest = (
        np.concatenate([getattr(part, name) for part in parts]) for name in names
    )
    bounds, matter = np.clip(bounds, -FAR, FAR), (thickness * (material >= 0), material.clip(0))
    columns = np.cross(u, v), *matter, *rest, centre, v, bounds[:, 2:], u, bounds[:, :2]
    rows = aligned_empty(len(u), len(Surface._fields))
    rows[:] = np.column_stack([*columns, np.zeros((len(u), -len(Surface._fields) % 8))])
    return rows


def roots(a: Real, half_b: Real, c: Real) -> tuple[Real, Real]:
    """Of a t^2 + 2 half_b t + c, between which it is negative; reversed if it never is."""
    square = half_b * half_b - a * c
    root, inverse = sqrt(maximum(square, 0.0)), 1.0 / maximum(a, 1e-20)
    has_roots, far = (a >= 1e-20) & (square > 0.0), where((a < 1e-20) & (c < 0.0), FAR, -FAR)
    return (
        where(has_roots, (-half_b - root) * inverse, -far),
        where(has_roots, (root - half_b) * inverse, far),
    )
