"""Eight numbers of single precision at a time, to test one thing against many in a search."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from nomadfit.simd.memory import aligned_empty

_WORD, _WHOLE = ir.IntType(32), ir.IntType(64)
_SINGLES, _WORDS = ir.VectorType(ir.FloatType(), 8), ir.VectorType(_WORD, 8)
# A row for each byte: the places of its bits that are set, and then filler.
_SET_BITS = np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, 1, "stable").astype(np.uint8)


def in_eights(rows: NDArray[Any]) -> NDArray[np.float32]:
    """Flat and aligned: eight rows at a time, column after column."""
    table = aligned_empty(-(-rows.size // 16)).ravel().view(np.float32)[: rows.size]
    table[:] = rows.reshape(-1, 8, rows.shape[1]).transpose(0, 2, 1).ravel()
    return table


class Eights:
    """Emits the body of an intrinsic. Arrays go by their place among its arguments."""

    def __init__(self, context: Any, emit: ir.IRBuilder, signature: Any, values: Any) -> None:
        self._context, self._emit, self._kinds, self._values = context, emit, signature.args, values

    def load(self, array: int, start: ir.Value, more: int) -> ir.Value:
        return self._emit.load(self.address(array, start, more, _SINGLES), align=4)

    def repeated(self, array: int, start: ir.Value, more: int) -> ir.Value:
        return self.eightfold(self._emit.load(self.address(array, start, more, ir.FloatType())))

    def multiply_add(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        signature = ir.FunctionType(_SINGLES, [_SINGLES] * 3)
        function = cgutils.get_or_insert_function(
            self._emit.module, signature, "llvm.fmuladd.v8f32"
        )
        return self._emit.call(function, [a, b, c])

    def bits(self, truths: ir.Value) -> ir.Value:
        return self._emit.zext(self._emit.bitcast(truths, ir.IntType(8)), _WHOLE)

    def address(self, array: int, start: ir.Value, more: int, kind: ir.Type) -> ir.Value:
        context, emit = self._context, self._emit
        data = context.make_array(self._kinds[array])(context, emit, self._values[array]).data
        return emit.bitcast(emit.gep(data, [emit.add(start, _WHOLE(more))]), kind.as_pointer())

    def eightfold(self, number: ir.Value) -> ir.Value:
        blank = ir.VectorType(number.type, 8)(ir.Undefined)
        first = self._emit.insert_element(blank, number, _WORD(0))
        return self._emit.shuffle_vector(first, first, _WORDS([0] * 8))


@intrinsic
def _append_chosen(
    _typing: Any, firsts: Any, seconds: Any, at: Any, bits: Any, first: Any, second: Any
) -> Any:
    def generate(context: Any, emit: ir.IRBuilder, signature: Any, values: Any) -> Any:
        eights, (at, bits, *pair) = Eights(context, emit, signature, values), values[2:]
        table = context.insert_const_bytes(emit.module, _SET_BITS.tobytes(), "set_bits")
        row = emit.gep(emit.bitcast(table, ir.VectorType(ir.IntType(8), 8).as_pointer()), [bits])
        same, rising = (eights.eightfold(emit.trunc(number, _WORD)) for number in pair)
        rising = emit.add(rising, emit.zext(emit.load(row, align=1), _WORDS))
        for array, numbers in enumerate((same, rising)):
            emit.store(numbers, eights.address(array, at, 0, _WORDS), align=4)
        return emit.add(at, emit.ctpop(bits))

    return types.int64(firsts, seconds, *[types.int64] * 4), generate


# append_chosen(firsts, seconds, at, bits, first, second) writes `first` and `second + i` to two
# lists of 32-bit integers for each bit i that is set, and returns their new length. It has no
# branch, and spoils up to eight entries.
append_chosen: Any = _append_chosen
