"""From points along a track to its momentum and directions, by the turns from chord to chord."""

from typing import NamedTuple

from nomadfit.models.general.frames import Motion3D
from nomadfit.models.general.step import Field
from nomadfit.physics.particles import CURVATURE_PER_TESLA, SPEED_OF_LIGHT
from nomadfit.simd.control import Carried, Index, largest, loop, loop_while
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Condition, Real, clip, indicator, maximum, where
from nomadfit.simd.matrices import Vector, dot
from nomadfit.simd.memory import Records, Scratch
from nomadfit.simd.vectors import cross, either, minus, plus, scaled, unit

CHORDS = 25  # a direction is taken over at least this part of the track
WIDE_SINE = 0.4  # of half a chord's turn
NARROW_SINE = 0.2  # below it, WIDE_SINE changes a chord's weight by under 2%
LARGEST_Q_OVER_P = 50.0


class ChordLeg(NamedTuple):
    """From a point to the next. The last has no length."""

    length: Real
    bx: Real  # the mean field
    by: Real
    bz: Real

    @property
    def field(self) -> Vector:
        return self[1:]


class _Chord(NamedTuple):
    """One leg or several, kept at the point where it ends."""

    x: Real  # its direction
    y: Real
    z: Real
    tx: Real  # the turn over half of it, for a unit q/p
    ty: Real
    tz: Real
    turn_squared: Real
    length: Real
    weight: Real  # zero at a point where none ends

    @property
    def direction(self) -> Vector:
        return self[:3]

    @property
    def turn(self) -> Vector:
        return self[3:6]


class Polyline:
    """A group of tracks as chains of points, one track a lane."""

    SLOTS = len(Motion3D._fields) + len(ChordLeg._fields) + len(_Chord._fields)

    def __init__(self, count: Real, scratch: Scratch) -> None:
        self.count, self.length = count, largest(count)
        self.motions: Records[Motion3D] = scratch.tuples(Motion3D)
        self.legs, self._chords = scratch.tuples(ChordLeg), scratch.tuples(_Chord)

    def has(self, k: Index) -> Condition:
        return k.lanes < self.count

    def follow(self, field: Field) -> None:
        """Find the legs, and complete the motions, which need hold only their points."""
        whole = Carried([0.0])
        for k in loop(self.length):
            start = self.motions[k].point
            end = either(self.has(k + 1), self.motions[k + 1].point, start)
            apart = minus(end, start)
            self.legs[k] = leg = ChordLeg(sqrt(dot(apart, apart)), *field.mean_between(start, end))
            self.motions.update(k, t=whole.get()[0] / SPEED_OF_LIGHT)
            whole.add([where(self.has(k), leg.length, 0.0)])
        widest = self._join_legs(*whole.get())
        found, is_wide = Carried([0.0, 0.0]), Carried([1.0])
        for _ in loop_while(3, lambda: is_wide.get()[0] > 0.0):
            rough, goes_on = found.get()[1], is_wide.get()[0] > 0.0
            best = self._best_q_over_p(rough, goes_on)
            is_narrow = best * best * widest < NARROW_SINE**2
            found.set(either(goes_on, [where(is_narrow, best, rough), best], found.get()))
            is_wide.set([indicator(goes_on & ~is_narrow)])
        self._aim(*found.get())

    def _join_legs(self, whole: Real) -> Real:
        """Returns the largest squared turn."""
        shortest = whole / maximum((self.count - 1.0) / 3, CHORDS)
        start, sums = Carried(self.motions[0].point), Carried([0.0] * 4)
        left, widest = Carried([whole]), Carried([0.0])
        self._chords[0] = _Chord(*[0.0] * len(_Chord._fields))
        for k in loop(self.length - 1):
            leg, end = self.legs[k], self.motions[k + 1].point
            path, *integral = total = plus(sums.get(), (leg.length, [1.0, *leg.field]))
            left.add([-leg.length])
            apart = minus(end, start.get())
            length = maximum(sqrt(dot(apart, apart)), 1e-12)
            is_short = (length < shortest) | (left.get()[0] < shortest)
            ends = self.has(k + 1) & ~(is_short & self.has(k + 2))
            turn = scaled(cross(apart, integral), 0.5 * CURVATURE_PER_TESLA / (path + 1e-12))
            sizes = dot(turn, turn), length, where(ends, length, 0.0)
            self._chords[k + 1] = _Chord._make([*scaled(apart, 1.0 / length), *turn, *sizes])
            widest.set([maximum(widest.get()[0], where(ends, sizes[0], 0.0))])
            start.set(either(ends, end, start.get()))
            sums.set(either(ends, [0.0] * 4, total))
        return widest.get()[0]

    def _best_q_over_p(self, rough: Real, reweigh: Condition) -> Real:
        """A long chord knows its direction best, until it turns so far that its arc is in doubt."""
        sums, earlier = Carried([0.0, 1e-30]), Carried([0.0] * len(_Chord._fields))
        for k in loop(self.length):
            now, before = self._chords[k], _Chord(*earlier.get())
            ends, wide = now.weight > 0.0, (rough / WIDE_SINE) ** 2 * now.turn_squared
            own = where(ends & reweigh, now.length / (1.0 + wide**3), now.weight)
            self._chords.update(k, weight=own)
            expected = plus(now.turn, (1.0, before.turn))
            weight = before.weight * own / (before.weight + own) ** 2
            terms = dot(expected, minus(now.direction, before.direction)), dot(expected, expected)
            sums.add(either(ends, scaled(terms, weight), [0.0, 0.0]))
            earlier.set(either(ends, now._replace(weight=own), before))
        along, norm = sums.get()
        return clip(along / norm, LARGEST_Q_OVER_P)

    def _aim(self, rough: Real, q_over_p: Real) -> None:
        """Aim each point along its chord, or the better of two, turned as by the rough q/p."""
        later, end = Carried([0.0] * len(_Chord._fields)), Carried([0.0] * 3)
        for done in loop(self.length):
            k = self.length - done - 1
            own, around, point = self._chords[k], _Chord(*later.get()), self.motions[k].point
            ends, is_own = own.weight > 0.0, (own.weight > 0.0) & (own.weight >= around.weight)
            ahead = dot(minus(end.get(), point), around.direction)
            side = where(is_own, 1.0, clip(1.0 - 2.0 * ahead / around.length, 1.0))
            chord, turn = _Chord(*either(is_own, own, around)), rough * side
            along = sqrt(maximum(1.0 - turn * turn * chord.turn_squared, 0.0))
            dx, dy, dz = unit(plus(scaled(chord.direction, along), (turn, chord.turn)))
            self.motions.update(k, dx=dx, dy=dy, dz=dz, q_over_p=q_over_p)
            later.set(either(ends, own, around))
            end.set(either(ends, point, end.get()))
