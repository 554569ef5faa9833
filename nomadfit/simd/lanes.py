"""The lane type: WIDTH float64 numbers that one SIMD instruction works on together.

A function of `Lanes` is ordinary Python, run once while numba compiles its caller. Each operator
then emits one LLVM vector instruction. So Python's loops over matrix indices unroll, products with
a literal 0.0 or 1.0 vanish, and the code is vectorised on any processor. The same function also
takes plain floats and numpy arrays, and then simply computes.
"""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from nomadfit.simd import processor

WIDTH = processor.WIDTH
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)

current_builder: ContextVar[ir.IRBuilder] = ContextVar("current_builder")
current_stage: ContextVar[Any] = ContextVar("current_stage", default=None)  # see `stages`


def builder() -> ir.IRBuilder:
    return current_builder.get()


class Emitted:
    """A value in the kernel. A later stage of its loop reads it `again`, or else fetches it."""

    def __init__(self, value: ir.Value, again: Callable[[], Emitted] | None = None) -> None:
        self._value, self._again = value, again
        self._stage = current_stage.get() if isinstance(value, ir.Instruction) else None

    @property
    def value(self) -> ir.Value:
        if self._stage is None or self._stage is current_stage.get():
            return self._value
        if self._again:
            return self._again().value
        return current_stage.get().fetched(self._value, self._stage)


class Mask(Emitted):
    """One truth value a lane."""

    def __and__(self, other: Any) -> Mask:
        return Mask(builder().and_(self.value, other.value))

    def __or__(self, other: Any) -> Mask:
        return Mask(builder().or_(self.value, other.value))

    def __invert__(self) -> Mask:
        return Mask(builder().not_(self.value))

    def __bool__(self) -> bool:
        raise TypeError("lanes can disagree: use where() in place of `if`")

    __rand__, __ror__ = __and__, __or__


class Lanes(Emitted):
    """One number a lane."""

    __array_ufunc__ = None  # numpy's scalars then leave the operation to us

    def __add__(self, other: Real) -> Real:
        return self if is_literal(other, 0.0) else _binary("fadd", self, other)

    def __sub__(self, other: Real) -> Real:
        return self if is_literal(other, 0.0) else _binary("fsub", self, other)

    def __rsub__(self, other: Real) -> Real:
        return -self if is_literal(other, 0.0) else _binary("fsub", other, self)

    def __mul__(self, other: Real) -> Real:
        if is_literal(other, 0.0):
            return 0.0
        return self if is_literal(other, 1.0) else _binary("fmul", self, other)

    def __truediv__(self, other: Real) -> Real:
        return _binary("fdiv", self, other) if isinstance(other, Lanes) else self * (1.0 / other)

    def __rtruediv__(self, other: Real) -> Real:
        return 0.0 if is_literal(other, 0.0) else _binary("fdiv", other, self)

    def __pow__(self, exponent: int) -> Real:
        return self if exponent == 1 else self * self ** (exponent - 1)

    def __neg__(self) -> Lanes:
        return Lanes(builder().fneg(self.value))

    def __lt__(self, other: Real) -> Mask:
        return Mask(builder().fcmp_ordered("<", self.value, vector(other)))

    def __le__(self, other: Real) -> Mask:
        return Mask(builder().fcmp_ordered("<=", self.value, vector(other)))

    def __gt__(self, other: Real) -> Mask:
        return Mask(builder().fcmp_ordered(">", self.value, vector(other)))

    def __ge__(self, other: Real) -> Mask:
        return Mask(builder().fcmp_ordered(">=", self.value, vector(other)))

    __radd__, __rmul__ = __add__, __mul__


Real: TypeAlias = Lanes | float
Condition: TypeAlias = Any  # a Mask, a bool or an array of them


def is_literal(number: object, literal: float) -> bool:
    return isinstance(number, int | float) and number == literal


def vector(number: Real) -> ir.Value:
    return number.value if isinstance(number, Lanes) else VECTOR([float(number)] * WIDTH)


def splat(scalar: ir.Value) -> Lanes:
    first = builder().insert_element(VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return Lanes(shuffle(first, first, [0] * WIDTH))


def lane_numbers() -> Lanes:
    return Lanes(VECTOR([float(lane) for lane in range(WIDTH)]))


def shuffle(first: ir.Value, second: ir.Value, order: list[int]) -> ir.Value:
    return builder().shuffle_vector(first, second, ir.VectorType(ir.IntType(32), WIDTH)(order))


def call(intrinsic: str, argument: Lanes) -> Lanes:
    signature = ir.FunctionType(VECTOR, [VECTOR])
    name = f"llvm.{intrinsic}.v{WIDTH}f64"
    function = cgutils.get_or_insert_function(builder().module, signature, name)
    return Lanes(builder().call(function, [argument.value]))


def _binary(operation: str, left: Real, right: Real) -> Lanes:
    # "contract" allows fused multiply-adds, and none of fast-math's other liberties.
    return Lanes(getattr(builder(), operation)(vector(left), vector(right), flags=("contract",)))


def where(condition: Condition, if_true: Real, if_false: Real) -> Real:
    if isinstance(condition, Mask):
        return Lanes(builder().select(condition.value, vector(if_true), vector(if_false)))
    if isinstance(if_true, Lanes) or isinstance(if_false, Lanes):  # known at compile time
        return if_true if condition else if_false
    plain: Any = np.where
    return plain(condition, if_true, if_false)[()]


def magnitude(number: Real) -> Real:
    return call("fabs", number) if isinstance(number, Lanes) else abs(number)


def maximum(number: Real, floor: Real) -> Real:
    """A NaN in the first argument stays one."""
    return where(number < floor, floor, number)


def minimum(number: Real, ceiling: Real) -> Real:
    return where(number > ceiling, ceiling, number)


def clip(number: Real, limit: Real) -> Real:
    return minimum(maximum(number, -limit), limit)


def indicator(condition: Condition) -> Real:
    return where(condition, 1.0, 0.0)


def inverse_where(condition: Condition, number: Real) -> Real:
    """Zero elsewhere. Lanes may divide by anything, so they need not wait for the test."""
    if isinstance(number, Lanes):
        return where(condition, 1.0 / number, 0.0)
    return indicator(condition) / where(condition, number, 1.0)


def away_from_zero(number: Real, least: float) -> Real:
    return where(number < 0.0, minimum(number, -least), maximum(number, least))
