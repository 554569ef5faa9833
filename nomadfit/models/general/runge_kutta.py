"""Runge-Kutta steps through a field map, one cell at a time.

Within a cell the interpolated field is a smooth polynomial, so a step that ends at the cell's wall
is all but exact, however sharp the map's edges are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nomadfit.detector.model import FieldMap
from nomadfit.models.general.helix import Flown, Slowing3D, Variation
from nomadfit.physics.particles import CURVATURE_PER_TESLA
from nomadfit.simd.control import Carried, loop, loop_while
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Real, clip, indicator, magnitude, maximum, minimum, where
from nomadfit.simd.matrices import Vector, dot
from nomadfit.simd.memory import Buffer
from nomadfit.simd.vectors import cross, either, minus, plus, scaled

FAR = 1e8  # cm: a last cell on each side reaches so far, with the edge's value
MOST_BINS = 4096
PAST_WALL = 1e-4  # cm
LARGEST_TURN = 0.1  # radians a step
MOST_STEPS = 5000


class GridAxis(NamedTuple):
    knots: Buffer
    cell_of_bin: Buffer  # at the start of each of some equal bins, which saves a search
    start: Real
    bins_a_cm: Real
    knots_a_bin: int  # at most

    @classmethod
    def of(cls, values: Buffer) -> "GridAxis":
        knots, width = np.r_[-FAR, values, FAR], max(np.ptp(values), 1.0)
        bins = int(min(np.ceil(1.5 * width / np.diff(values).min(initial=width)), MOST_BINS))
        starts = values[0] + width / bins * np.arange(-1, bins + 2)
        cells = np.searchsorted(knots, starts - 1e-9 * width, side="right") - 1
        most = int(np.diff(cells).max())
        return cls(knots, cells.astype(np.int32), float(starts[0]), float(bins / width), most)

    def cell(self, value: Real) -> tuple[Real, Real, Real]:
        """Its number and its two walls. NaN lands in the first."""
        value = minimum(where(value > -0.5 * FAR, value, -0.5 * FAR), 0.5 * FAR)
        last = (self.cell_of_bin.length - 1).lanes
        found = Carried(
            [
                self.cell_of_bin.at(
                    minimum(maximum((value - self.start) * self.bins_a_cm, 0.0), last)
                )
            ]
        )
        for _ in loop(self.knots_a_bin):
            found.add([indicator(value >= self.knots.at(found.get()[0] + 1.0))])
        (cell,) = found.get()
        return cell, self.knots.at(cell), self.knots.at(cell + 1.0)


class FieldGrid(NamedTuple):
    axes: tuple[GridAxis, GridAxis, GridAxis]
    values: Buffer  # a row of three components for each knot, z running fastest
    is_cylindrical: Real  # 1 or 0: the first axis and component are then radial

    @classmethod
    def of(cls, field: FieldMap) -> "FieldGrid":
        padded = np.pad(np.stack(field.components, axis=-1), [(1, 1)] * 3 + [(0, 0)], "edge")
        values = np.r_[padded.reshape(-1, 3), np.zeros((2, 3))]  # a row is read as a whole vector
        x, y, z = map(GridAxis.of, (field.x, field.y, field.z))
        return cls((x, y, z), np.ascontiguousarray(values, float), float(field.is_cylindrical))

    def mean_between(self, start: Vector, end: Vector) -> Vector:
        """On the straight way."""
        move, total = minus(end, start), Carried([0.0] * 3)
        for i in loop(3):  # Gauss's rule
            side = i.lanes - 1.0
            point = plus(start, (0.5 + 0.15**0.5 * side, move))
            total.add(scaled(_Cell(self, point).field(point), (8.0 - 3.0 * side * side) / 18))
        return total.get()

    def propagate(
        self,
        point: Vector,
        direction: Vector,
        q_over_p: Real,
        path: Real,
        strength: Real,
        variations: Sequence[Variation],
        slowing: Slowing3D,
    ) -> Flown:
        """As `UniformField.propagate`. The variations feel the field's gradient too."""
        sense, coupling = where(path < 0.0, -1.0, 1.0), CURVATURE_PER_TESLA * strength
        track, left = Carried([*point, *direction]), Carried([maximum(magnitude(path), 1e-9)])
        fields = Carried([0.0] * 6)
        varied = [Carried([*each.point, *each.direction]) for each in variations]
        for _ in loop_while(MOST_STEPS, lambda: left.get()[0] > 0.0):
            at, aim, (remaining,) = track.get()[:3], track.get()[3:], left.get()
            cell, bend = _Cell(self, at), coupling * q_over_p
            start_field = cell.field(at)
            turning = magnitude(bend) * sqrt(dot(start_field, start_field))
            to_wall = cell.way_out(scaled(aim, sense), scaled(cross(aim, start_field), bend))
            length = minimum(to_wall, LARGEST_TURN / (turning + 1e-12))
            goes_on = remaining > 0.0
            length = where(goes_on, minimum(length, remaining), 0.0)
            h = sense * length
            # The loss is spread evenly over a stretch with its mean place and spread.
            past = slowing.lever * magnitude(path) - remaining + 0.5 * length
            stretch = maximum(sqrt(12.0 * slowing.spread) * magnitude(path), length + 1e-30)
            lost = 0.5 + clip(past / stretch, 0.5)
            bend = bend * (1.0 + lost * (slowing.ratio - 1.0))
            bend_by_q = coupling * (1.0 + lost * (slowing.slope - 1.0))

            # Nystrom's form of the fourth-order method, for a second-order equation.
            k1 = scaled(cross(aim, start_field), bend)
            middle = plus(at, (0.5 * h, aim), (0.125 * h * h, k1))
            middle_field, middle_aim = cell.field(middle), plus(aim, (0.5 * h, k1))
            k2 = scaled(cross(middle_aim, middle_field), bend)
            k3 = scaled(cross(plus(aim, (0.5 * h, k2)), middle_field), bend)
            end_field = cell.field(plus(at, (h, aim), (0.5 * h * h, k3)))
            k4 = scaled(cross(plus(aim, (h, k3)), end_field), bend)
            end = plus(at, (h, aim), *((h * h / 6, k) for k in (k1, k2, k3)))
            track.set([*end, *plus(aim, (h / 6, k1), (h / 3, k2), (h / 3, k3), (h / 6, k4))])
            left.set([remaining - length])
            integral = plus(fields.get()[:3], (length, middle_field))
            fields.set([*integral, *either(goes_on, end_field, fields.get()[3:])])

            gradient, by_q = (
                cell.gradient(middle),
                scaled(cross(middle_aim, middle_field), bend_by_q),
            )
            for carried, given in zip(varied, variations, strict=True):
                shift, tilt = carried.get()[:3], carried.get()[3:]
                change = [dot(row, plus(shift, (0.5 * h, tilt))) for row in gradient]
                push = plus(scaled(cross(middle_aim, change), bend), (given.q_over_p, by_q))
                halfway = plus(tilt, (0.5 * h * bend, cross(tilt, middle_field)), (0.5 * h, push))
                push = plus(push, (bend, cross(halfway, middle_field)))
                carried.set([*plus(shift, (h, halfway)), *plus(tilt, (h, push))])
        found = [
            Variation(carried.get()[:3], carried.get()[3:], given.q_over_p)
            for carried, given in zip(varied, variations, strict=True)
        ]
        mean = scaled(fields.get()[:3], strength / maximum(magnitude(path), 1e-9))
        return Flown(
            track.get()[:3], track.get()[3:], found, scaled(fields.get()[3:], strength), mean
        )


class _Cell:
    """The cell of the map in which a point lies."""

    def __init__(self, grid: FieldGrid, point: Vector) -> None:
        self._is_round = grid.is_cylindrical > 0.0
        self._start = self._coordinates(point)
        cells = [axis.cell(value) for axis, value in zip(grid.axes, self._start[0], strict=True)]
        self._low = [low for _, low, _ in cells]
        self._high = [high for _, _, high in cells]
        self._scale = [1.0 / (high - low) for _, low, high in cells]
        # An axis along which the field is constant has no wall.
        self._has_walls = [axis.knots.length.lanes > 3.0 for axis in grid.axes]

        rows, columns = (axis.knots.length.lanes for axis in grid.axes[1:])
        first = (cells[0][0] * rows + cells[1][0]) * columns + cells[2][0]
        # Each holds the field at two neighbours along z.
        self._corners = [
            grid.values.rows(first + (i * rows + j) * columns, 6)
            for i in (0.0, 1.0)
            for j in (0.0, 1.0)
        ]

    def way_out(self, heading: Vector, bending: Vector) -> Real:
        """The path to the first wall, along a parabola: a line could overshoot a thin cell."""
        place, radial = self._start
        outward = dot(radial, heading[:2])
        around = dot(heading[:2], heading[:2]) - outward**2
        flung = dot(radial, bending[:2]) + around / maximum(place[0], 1e-3)
        speeds = [where(self._is_round, outward, heading[0]), *heading[1:]]
        pulls = [where(self._is_round, flung, bending[0]), *bending[1:]]
        way = where(self._is_round, 4.0 / self._scale[0], FAR)  # a radius may pass a minimum
        for i, (speed, pull) in enumerate(zip(speeds, pulls, strict=True)):
            for sign, wall in ((-1.0, self._low[i]), (1.0, self._high[i])):
                gap = maximum(sign * (wall - place[i]), 0.0) + PAST_WALL
                square = speed**2 + 2.0 * sign * pull * gap
                closing = sign * speed + sqrt(maximum(square, 0.0))
                arrives = self._has_walls[i] & (square > 0.0) & (closing > 1e-12)
                way = where(arrives, minimum(way, 2.0 * gap / closing), way)
        return way

    def field(self, point: Vector) -> list[Real]:
        place, radial = self._coordinates(point)
        return self._cartesian(self._interpolated(place)[0], radial)

    def gradient(self, point: Vector) -> list[list[Real]]:
        """A row for each component of the field."""
        place, radial = self._coordinates(point)
        value, *slopes = self._interpolated(place)
        by_first, by_second, by_z = (self._cartesian(slope, radial) for slope in slopes)
        around = [-radial[1], radial[0], 0.0]
        turning = scaled(around, value[0] / maximum(place[0], 1e-6))
        by_x = either(
            self._is_round, plus(scaled(by_first, radial[0]), (around[0], turning)), by_first
        )
        by_y = either(
            self._is_round, plus(scaled(by_first, radial[1]), (around[1], turning)), by_second
        )
        return [list(row) for row in zip(by_x, by_y, by_z, strict=True)]

    def _coordinates(self, point: Vector) -> tuple[Vector, Vector]:
        radius = sqrt(point[0] ** 2 + point[1] ** 2)
        radial = scaled(point[:2], 1.0 / maximum(radius, 1e-12))
        return [where(self._is_round, radius, point[0]), *point[1:]], radial

    def _cartesian(self, vector: Vector, radial: Vector) -> list[Real]:
        return [*either(self._is_round, scaled(radial, vector[0]), vector[:2]), vector[2]]

    def _interpolated(self, place: Vector) -> list[Vector]:
        """The value, and its slopes along the three axes."""
        u, v, w = (
            (at - low) * by for at, low, by in zip(place, self._low, self._scale, strict=True)
        )

        def between(low: Vector, high: Vector, share: Real) -> tuple[list[Real], list[Real]]:
            rise = plus(high, (-1.0, low))
            return plus(low, (share, rise)), rise

        along_z, by_z = zip(
            *(between(each[:3], each[3:], w) for each in self._corners), strict=True
        )
        (near, near_by_y), (far, far_by_y) = (
            between(along_z[0], along_z[1], v),
            between(along_z[2], along_z[3], v),
        )
        value, by_x = between(near, far, u)
        by_y = between(near_by_y, far_by_y, u)[0]
        across = between(between(by_z[0], by_z[1], v)[0], between(by_z[2], by_z[3], v)[0], u)[0]
        return [value, *map(scaled, (by_x, by_y, across), self._scale)]
