"""Loops and branches that run when the kernel does. All lanes take them together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import inf

from llvmlite import ir
from numba.core import cgutils

from nomadfit.simd.lanes import (
    VECTOR,
    WIDTH,
    Condition,
    Emitted,
    Lanes,
    Real,
    builder,
    splat,
    vector,
    where,
)

INTEGER = ir.IntType(64)


class Index(Emitted):
    """An integer that is known at run time, and is the same in all lanes."""

    @classmethod
    def of(cls, index: Index | int) -> Index:
        return cls(integer(index))

    def __add__(self, other: Index | int) -> Index:
        return Index(builder().add(self.value, integer(other)))

    def __sub__(self, other: Index | int) -> Index:
        return Index(builder().sub(self.value, integer(other)))

    def __mul__(self, other: Index | int) -> Index:
        return Index(builder().mul(self.value, integer(other)))

    def __floordiv__(self, other: int) -> Index:
        return Index(builder().sdiv(self.value, integer(other)))

    def __lt__(self, other: Index | int) -> Index:
        return self._compare("<", other)

    def __ge__(self, other: Index | int) -> Index:
        return self._compare(">=", other)

    def _compare(self, operator: str, other: Index | int) -> Index:
        holds = builder().icmp_signed(operator, self.value, integer(other))
        return Index(builder().zext(holds, INTEGER))

    def __bool__(self) -> bool:
        raise TypeError("not known until run time: use when() in place of `if`")

    @property
    def lanes(self) -> Lanes:
        return splat(builder().sitofp(self.value, ir.DoubleType()))


def integer(index: Index | int) -> ir.Value:
    return index.value if isinstance(index, Index) else INTEGER(index)


def lane_indices(numbers: Real) -> list[Index]:
    """Each lane's whole number. They must lie within the range of 32-bit integers."""
    emit, narrow = builder(), ir.IntType(32)
    whole = emit.fptosi(vector(numbers), ir.VectorType(narrow, WIDTH))
    return [Index(emit.sext(emit.extract_element(whole, narrow(i)), INTEGER)) for i in range(WIDTH)]


def largest(numbers: Real) -> Index:
    best, *others = lane_indices(numbers)
    for other in others:
        best = best + (other - best) * (best < other)
    return best


def loop(count: Index | int) -> Iterator[Index]:
    """`for k in loop(n)` emits its body once, and the kernel runs it for k = 0 ... n - 1."""
    with cgutils.for_range(builder(), integer(count), intp=INTEGER) as emitted:
        yield Index(emitted.index)


def loop_while(most: Index | int, goes_on: Callable[[], Condition]) -> Iterator[Index]:
    """Runs while any lane goes on. The body must leave the other lanes as they are."""
    emit = builder()
    with cgutils.for_range(emit, integer(most), intp=INTEGER) as emitted:
        with emit.if_then(emit.not_(_any(goes_on()))):
            emitted.do_break()
        yield Index(emitted.index)


@contextmanager
def when(condition: Index | int) -> Iterator[None]:
    """Run the block if the condition is not zero. Results leave it through memory."""
    with builder().if_then(builder().icmp_signed("!=", integer(condition), INTEGER(0))):
        yield


@contextmanager
def when_any(condition: Condition) -> Iterator[None]:
    """Run the block if any lane asks for it. It must leave the other lanes as they are."""
    with builder().if_then(_any(condition)):
        yield


def _any(condition: Condition) -> ir.Value:
    lanes = builder().bitcast(condition.value, ir.IntType(WIDTH))
    return builder().icmp_unsigned("!=", lanes, ir.IntType(WIDTH)(0))


class Carried:
    """Numbers that outlive one turn of a loop, or a `when` block."""

    def __init__(self, initial: Sequence[Real]) -> None:
        self._slots = [cgutils.alloca_once(builder(), VECTOR) for _ in initial]
        self.set(initial)

    def get(self) -> list[Real]:
        return [Lanes(builder().load(slot)) for slot in self._slots]

    def set(self, numbers: Sequence[Real]) -> None:
        for slot, number in zip(self._slots, numbers, strict=True):
            builder().store(vector(number), slot)

    def add(self, numbers: Sequence[Real]) -> None:
        self.set([old + new for old, new in zip(self.get(), numbers, strict=True)])


class Best:
    """The largest number seen so far in each lane, and its labels, or -1. NaN never wins."""

    def __init__(self, labels: int = 1) -> None:
        self._carried = Carried([-inf] + [-1.0] * labels)

    def offer(self, *labelled: Real) -> None:
        best = self.get()
        better = labelled[0] > best[0]
        self._carried.set([where(better, *pair) for pair in zip(labelled, best, strict=True)])

    def get(self) -> list[Real]:
        return self._carried.get()
