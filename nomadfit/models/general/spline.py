"""Points on hits that measure only one coordinate: a smoothing spline in space through their lines.

It needs each leg's length and expected turn, so it alternates with estimates of these from its own
points. A point is tied to two neighbours each way, so the points are eliminated in turn from a
window of three.
"""

from nomadfit.models.general.chords import ChordLeg, Polyline
from nomadfit.models.general.measurements import HitLine
from nomadfit.physics.particles import CURVATURE_PER_TESLA
from nomadfit.simd.control import Carried, Index, loop
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Condition, Real, inverse_where, maximum, minimum, where
from nomadfit.simd.matrices import Matrix, Vector, add_outer, apply, dot, pack, symmetric, unpack
from nomadfit.simd.memory import Records, Scratch
from nomadfit.simd.vectors import cross, either, minus, plus, scaled

ROUNDS, ROBUST_ROUNDS = 3, 6
BLUR = 1e-3  # of the track's length: the spline need not pass closer to a hit
LOOSE, STIFF = 1.0, 0.1  # radians over the whole track: with its bending unknown, and known
FREE_ALONG = 0.99  # of the stiffness is lifted along the track, where only the lengths are in doubt
AIM_ERROR = 0.1  # radians, of a direction from an earlier round
LATEST = 20.0  # ns: the doubt in a track's time
CAUCHY_WIDTH = 3.0
WARY = 1e-4  # the weight of all hits at the start of a robust seed, so that none can bend it
_WINDOW = 9  # coordinates


class Spline:
    SLOTS = len(HitLine._fields) + 3 * (_WINDOW + 1)

    def __init__(self, track: Polyline, axis: Vector, scratch: Scratch) -> None:
        """`axis` is the field's main direction. The lines are to be filled in."""
        self._track, self._axis, self.lines = track, axis, scratch.tuples(HitLine)
        self._solutions: Records[Matrix] = scratch.matrices(3, _WINDOW + 1)

    def guess_legs(self) -> None:
        """The shortest way from each hit to the next, which the track's cannot beat."""
        track = self._track
        for k in loop(track.length):
            a, b = self.lines[k], self.lines[k + 1]
            apart, cos = minus(b[:3], a[:3]), dot(a[6:9], b[6:9])
            on_a, on_b = (
                where(line.variance_v > 0.0, 0.0, dot(apart, line[6:9])) for line in (a, b)
            )
            across = (on_a * on_a + on_b * on_b - 2.0 * cos * on_a * on_b) / (1.0 - cos * cos)
            are_skew = ~(a.variance_v + b.variance_v > 0.0) & (cos * cos < 0.5)
            saved = where(are_skew, across, where(a.variance_v > 0.0, on_b, on_a) ** 2)
            length = where(track.has(k + 1), sqrt(maximum(dot(apart, apart) - saved, 0.0)), 0.0)
            track.legs[k] = ChordLeg(length, 0.0, 0.0, 0.0)

    def solve(self, is_first: Condition, is_robust: Condition, chosen: Condition) -> None:
        """Move the points of the chosen lanes."""
        track, total = self._track, Carried([1e-6])
        for k in loop(track.length):
            total.add([where(track.has(k), track.legs[k].length, 0.0)])
        (whole,), window = total.get(), Carried([0.0] * 28)
        for k in loop(track.length + 2):
            # The normal equations of points k - 2 to k. The last row is their right-hand side.
            known = unpack(window.get())
            matrix = [[*row[:6], 0.0, 0.0, 0.0, 0.0] for row in known]
            matrix[6:6] = [[0.0] * (_WINDOW + 1) for _ in range(3)]
            self._add_hit(matrix, k, whole, is_first, is_robust)
            self._add_stiffness(matrix, k, whole, is_first)
            solutions, rest = _eliminated(matrix)
            self._solutions[k] = solutions
            window.set(pack(rest))
        later = Carried([0.0] * 6)
        for done in loop(track.length):
            k, found = track.length - done - 1, later.get()
            for i, row in reversed(list(enumerate(self._solutions[k + 2]))):
                found = [row[-1] - dot(row[i + 1 : -1], found), *found]
            later.set(found[:6])
            x, y, z = either(chosen, found[:3], track.motions[k].point)
            track.motions.update(k, x=x, y=y, z=z)

    def _add_hit(
        self,
        matrix: list[list[Real]],
        k: Index,
        whole: Real,
        is_first: Condition,
        is_robust: Condition,
    ) -> None:
        """A point is held across its hit's line, and along it by the hit or the sensor's size."""
        line, motion, blur = self.lines[k], self._track.motions[k], (BLUR * whole) ** 2
        # A track passes a wire at its distance, once its direction tells where that is.
        v, side = line[6:9], cross(line[6:9], motion.direction)
        is_aimed = dot(side, side) > 1e-12
        point = plus(
            line[:3], (line.distance * inverse_where(is_aimed, sqrt(dot(side, side))), side)
        )
        doubt = where(is_aimed, AIM_ERROR, 1.0) * line.distance
        across = 1.0 / (blur + line.variance_u + doubt**2 + (LATEST * line.along_t) ** 2)
        size = minimum(line.half_length, 100.0 * whole)
        more = 1.0 / (blur + where(line.variance_v > 0.0, line.variance_v, size**2)) - across
        # Cauchy's weight, so that a hit on a wrong sensor lets go.
        apart = minus(motion.point, point)
        miss = across * dot(apart, apart) + more * dot(apart, v) ** 2
        trust = where(is_first, WARY, 1.0 / (1.0 + miss / CAUCHY_WIDTH**2) ** 2)
        trust = where(is_robust, trust, 1.0)
        metric = _metric(trust * across, trust * more, v)
        _add(matrix, (0.0, 0.0, 1.0), metric, apply(metric, point), self._track.has(k))

    def _add_stiffness(
        self, matrix: list[list[Real]], k: Index, whole: Real, is_first: Condition
    ) -> None:
        """Penalise the turn at point k - 1, beyond the one that the field explains."""
        track, is_inside = self._track, k >= 2
        here, legs = track.motions[k - is_inside], (track.legs[(k - i) * is_inside] for i in (2, 1))
        (before, field_before), (after, field_after) = (
            (maximum(leg.length, BLUR * whole), leg.field) for leg in legs
        )
        weight, stencil = 2.0 * whole / (before + after), (1.0 / before, 1.0 / after)
        # At first the track may bend freely, but only about the field's direction.
        even = weight * where(is_first, LOOSE**-2, STIFF**-2)
        special = weight * where(is_first, STIFF**-2, -FREE_ALONG * STIFF**-2)
        metric = _metric(even, special, either(is_first, self._axis, here.direction))
        integral = plus(scaled(field_before, before), (after, field_after))
        turn = scaled(cross(here.direction, integral), 0.5 * CURVATURE_PER_TESLA * here.q_over_p)
        counts = track.has(k) & (is_inside.lanes > 0.0)
        _add(matrix, (stencil[0], -sum(stencil), stencil[1]), metric, scaled(turn, even), counts)


def _metric(even: Real, special: Real, pole: Vector) -> Matrix:
    return add_outer(symmetric(3, lambda i, j: even if i == j else 0.0), pole, special)


def _add(
    matrix: list[list[Real]], stencil: Vector, metric: Matrix, pull: Vector, counts: Condition
) -> None:
    """To the lower triangle: a penalty on this combination of the window's three points."""
    metric = unpack(either(counts, pack(metric), [0.0] * 6))
    stencil = [each if isinstance(each, float) else where(counts, each, 0.0) for each in stencil]
    pull = either(counts, pull, [0.0] * 3)
    for i in range(_WINDOW):
        matrix[-1][i] += stencil[i // 3] * pull[i % 3]
        for j in range(i + 1):
            matrix[i][j] += stencil[i // 3] * stencil[j // 3] * metric[i % 3][j % 3]


def _eliminated(matrix: list[list[Real]]) -> tuple[Matrix, Matrix]:
    """Solve for the first point. A coordinate is its row's last number, less the row's others times
    the later coordinates. Also returns the lower triangle of the equations that are left."""
    solutions = []
    for j in range(3):
        inverse = inverse_where(matrix[j][j] > 0.0, matrix[j][j])
        factors = [row[j] * inverse if i > j else 0.0 for i, row in enumerate(matrix)]
        for i in range(j + 1, _WINDOW + 1):
            for n in range(j + 1, min(i + 1, _WINDOW)):
                matrix[i][n] -= factors[i] * matrix[n][j]
        solutions.append(factors)
    return solutions, [row[3:] for row in matrix[3:]]
