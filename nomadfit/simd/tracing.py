"""The bridge from a numba kernel to a Python function of lanes."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import BaseNamedTuple, BaseTuple
from numba.extending import intrinsic

from nomadfit.simd.control import INTEGER, Index
from nomadfit.simd.lanes import WIDTH, current_builder, splat
from nomadfit.simd.memory import Column, Memory


def lane_function(function: Callable[[Any], None]) -> Callable[[Any], None]:
    """Let a kernel call a function whose one argument is a named tuple.

    Inside, arrays are `Memory` or `Column`, floats `Lanes`, and integers and booleans `Index`.
    None stays None, so a function can leave out at compile time what it would have served.
    """

    def typed(_typing_context: Any, argument: Any) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
            _align_stack(builder)
            token = current_builder.set(builder)
            try:
                function(_wrapped(context, builder, signature.args[0], values[0]))
            finally:
                current_builder.reset(token)
            return context.get_dummy_value()

        return types.none(argument), generate

    return intrinsic(typed)


def _align_stack(builder: ir.IRBuilder) -> None:
    """Left to itself, LLVM spills registers to addresses that straddle cache lines."""
    builder.function.attributes.alignstack = 8 * WIDTH
    builder.function.attributes.add("noinline")  # its caller's stack is not aligned


def _wrapped(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Any:
    if isinstance(kind, BaseTuple):
        members = zip(kind.types, cgutils.unpack_tuple(builder, value), strict=True)
        parts = tuple(_wrapped(context, builder, *member) for member in members)
        return kind.instance_class(*parts) if isinstance(kind, BaseNamedTuple) else parts
    if isinstance(kind, types.Array) and kind.ndim == 2 and kind.layout == "C":
        return Memory(context.make_array(kind)(context, builder, value))
    if isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C":
        array = context.make_array(kind)(context, builder, value)
        return Column(array, kind.dtype == types.boolean)
    if kind == types.none:
        return None
    if kind == types.float64:
        return splat(value)
    if kind == types.int64:
        return Index(value)
    if kind == types.boolean:
        return Index(builder.zext(value, INTEGER))
    raise TypeError(f"a lane function cannot take {kind}")
