"""How lanes reach arrays. Nothing here checks bounds: callers size the arrays."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from nomadfit.simd.control import Index, lane_indices, loop
from nomadfit.simd.lanes import (
    VECTOR,
    WIDTH,
    Lanes,
    Real,
    builder,
    indicator,
    lane_numbers,
    minimum,
    shuffle,
    vector,
)
from nomadfit.simd.prefetch import emit_prefetch

Record = TypeVar("Record")
Buffer = Any  # a C-contiguous numpy array in Python; its Memory or Column inside a lane function

LINE = 8  # the numbers in a cache line, which holds whole vectors of any width


def aligned_empty(rows: int, columns: int = LINE) -> NDArray[np.float64]:
    """Whole cache lines a row, so that no vector straddles two."""
    width = -(-columns // LINE) * LINE
    raw = np.empty(rows * width + LINE)
    start = -raw.ctypes.data // 8 % LINE
    return raw[start : start + rows * width].reshape(rows, width)


def empty_lanes(rows: int) -> NDArray[np.float64]:
    """A vector a row."""
    return aligned_empty(rows).reshape(-1, WIDTH)[:rows]


def fields(kind: type[Record], table: NDArray[Any]) -> Any:
    """Views of a table's columns, by the names of this kind of row."""
    named: Any = kind
    return named._make(table.T[: len(named._fields)])


def lane_groups(items: NDArray[Any], lengths: NDArray[Any]) -> NDArray[np.float64]:
    """A row of items for each group. Those of like length share one, and the last is repeated."""
    groups = np.empty(-(-len(items) // WIDTH) * WIDTH)
    groups[: len(items)] = items[np.argsort(lengths, kind="stable")]
    groups[len(items) :] = groups[len(items) - 1]
    return groups.reshape(-1, WIDTH)


def runs(count: Index) -> Iterator[tuple[Index, Real]]:
    """A loop over so many entries, one a lane: the first of them, and each lane's own.

    The last turn may reach up to WIDTH - 1 entries further.
    """
    for turn in loop((count + (WIDTH - 1)) // WIDTH):
        yield turn * WIDTH, (turn * WIDTH).lanes + lane_numbers()


class Column:
    """A one-dimensional array of floats, integers or booleans. In lanes, true is 1 and false 0."""

    def __init__(self, array: Any, is_boolean: bool) -> None:
        self._data, self._is_boolean = array.data, is_boolean
        self._element = ir.VectorType(array.data.type.pointee, WIDTH)
        (self.length,) = map(Index, cgutils.unpack_tuple(builder(), array.shape))

    def at(self, index: Real) -> Lanes:
        emit, numbers = builder(), self._element(ir.Undefined)
        for lane, row in enumerate(lane_indices(index)):
            number = emit.load(emit.gep(self._data, [row.value]))
            numbers = emit.insert_element(numbers, number, ir.IntType(32)(lane))
        return Lanes(numbers if self._element == VECTOR else emit.sitofp(numbers, VECTOR))

    def set(self, index: Real, number: Real) -> None:
        emit, numbers = builder(), vector(indicator(number > 0.0) if self._is_boolean else number)
        if self._element != VECTOR:
            numbers = emit.fptosi(numbers, self._element)
        for lane, row in enumerate(lane_indices(index)):
            element = emit.extract_element(numbers, ir.IntType(32)(lane))
            emit.store(element, emit.gep(self._data, [row.value]))

    def run(self, start: Index) -> Lanes:
        """WIDTH neighbouring entries."""
        numbers = builder().load(self._run_at(start), align=1)
        return Lanes(numbers if self._element == VECTOR else builder().sitofp(numbers, VECTOR))

    def set_run(self, start: Index, number: Real) -> None:
        numbers = vector(number)
        if self._element != VECTOR:
            numbers = builder().fptosi(numbers, self._element)
        builder().store(numbers, self._run_at(start), align=1)

    def _run_at(self, start: Index) -> ir.Value:
        emit = builder()
        return emit.bitcast(emit.gep(self._data, [start.value]), self._element.as_pointer())


class Memory:
    """A two-dimensional array."""

    def __init__(self, array: Any) -> None:
        self._data = array.data
        self.height, self.width = map(Index, cgutils.unpack_tuple(builder(), array.shape))

    def row_as_lanes(self, row: Index) -> Lanes:
        """A row of an array that is WIDTH wide."""
        return Lanes(builder().load(self._vector_at(row * WIDTH), align=8))

    def set_row_as_lanes(self, row: Index, number: Real) -> None:
        builder().store(vector(number), self._vector_at(row * WIDTH), align=8)

    def picked(self, rows: Sequence[Index]) -> Lanes:
        """Lane i of rows[i], from an array that is WIDTH wide."""
        return self._at([row * WIDTH + lane for lane, row in enumerate(rows)])

    def rows(self, index: Real, columns: int = LINE) -> list[Real]:
        """The first columns of a different row in each lane."""
        starts = [row * self.width for row in lane_indices(index)]
        numbers: list[Real] = []
        for block in range(0, columns, WIDTH):
            loaded = [builder().load(self._vector_at(at + block), align=8) for at in starts]
            numbers += map(Lanes, _transposed(loaded))
        return numbers[:columns]

    def set_rows(self, index: Real, numbers: Sequence[Real]) -> None:
        """Writes whole vectors, so up to WIDTH - 1 further columns become zero."""
        starts = [row * self.width for row in lane_indices(index)]
        padded = [*numbers, *[0.0] * (-len(numbers) % WIDTH)]
        for block in range(0, len(padded), WIDTH):
            rows = _transposed([vector(number) for number in padded[block : block + WIDTH]])
            for at, row in zip(starts, rows, strict=True):
                builder().store(row, self._vector_at(at + block), align=8)

    def add_to_rows(self, index: Real, numbers: Sequence[Real]) -> None:
        """Whole vectors. Lanes that name the same row are added to it in their order."""
        emit, starts = builder(), [row * self.width for row in lane_indices(index)]
        for block in range(0, len(numbers), WIDTH):
            rows = _transposed([vector(number) for number in numbers[block : block + WIDTH]])
            for at, row in zip(starts, rows, strict=True):
                address = self._vector_at(at + block)
                emit.store(emit.fadd(emit.load(address, align=8), row), address, align=8)

    def prefetch(self, index: Real, columns: int = LINE) -> None:
        """Start to fetch what `rows` will be asked for. An index beyond the array does no harm."""
        for row in lane_indices(index):
            for column in range(0, columns, LINE):
                emit_prefetch(builder(), self._number_at(row * self.width + column))

    def gathered(self, index: Real, columns: int) -> list[Real]:
        """As `rows`, but slower, for an array of any width. Beyond its last row it gives that."""
        rows = lane_indices(minimum(index, (self.height - 1).lanes))
        starts = [row * self.width for row in rows]
        return [self._at([start + column for start in starts]) for column in range(columns)]

    def scatter(self, index: Real, numbers: Sequence[Real]) -> None:
        """As `set_rows`, for an array of any width."""
        emit = builder()
        for lane, row in enumerate(lane_indices(index)):
            start = row * self.width
            for column, number in enumerate(numbers):
                element = emit.extract_element(vector(number), ir.IntType(32)(lane))
                emit.store(element, self._number_at(start + column))

    def each_row(self) -> Iterator[Real]:
        """A loop over all rows, one a lane. Spare lanes repeat the last."""
        for _, row in runs(self.height):
            yield minimum(row, (self.height - 1).lanes)

    def set_columns(self, index: Real, numbers: Sequence[Real]) -> None:
        """Write numbers[i] to row i of a float32 array, at a different column in each lane."""
        emit, columns = builder(), lane_indices(index)
        for row, number in enumerate(numbers):
            single = emit.fptrunc(vector(number), ir.VectorType(ir.FloatType(), WIDTH))
            for lane, column in enumerate(columns):
                element = emit.extract_element(single, ir.IntType(32)(lane))
                emit.store(element, self._number_at(self.width * row + column))

    def _at(self, offsets: Sequence[Index]) -> Lanes:
        found = VECTOR(ir.Undefined)
        for lane, offset in enumerate(offsets):
            number = builder().load(self._number_at(offset))
            found = builder().insert_element(found, number, ir.IntType(32)(lane))
        return Lanes(found)

    def _number_at(self, offset: Index) -> ir.Value:
        return builder().gep(self._data, [offset.value])

    def _vector_at(self, offset: Index) -> ir.Value:
        return builder().bitcast(self._number_at(offset), VECTOR.as_pointer())


def _transposed(vectors: list[ir.Value]) -> list[ir.Value]:
    """Swap the off-diagonal blocks of size 1, 2, 4 ... of a square of vectors."""
    vectors = list(vectors)
    for size in (1 << bit for bit in range(WIDTH.bit_length() - 1)):
        upper = [i - size + WIDTH if i & size else i for i in range(WIDTH)]
        lower = [i + WIDTH if i & size else i + size for i in range(WIDTH)]
        for i in (i for i in range(WIDTH) if not i & size):
            pair = vectors[i], vectors[i + size]
            vectors[i], vectors[i + size] = shuffle(*pair, upper), shuffle(*pair, lower)
    return vectors


class Records(Generic[Record]):
    """A stretch of scratch memory that holds one record of lanes for each index."""

    def __init__(
        self,
        memory: Memory,
        start: Index,
        size: int,
        unpack: Callable[[list[Real]], Record],
        pack: Callable[[Record], Sequence[Real]],
    ) -> None:
        self._memory, self._start, self._size = memory, start, size
        self._unpack, self._pack = unpack, pack

    def __getitem__(self, index: Index | int) -> Record:
        first = self._first_row(index)

        def number(i: int) -> Lanes:
            return Lanes(self._memory.row_as_lanes(first + i).value, partial(number, i))

        return self._unpack([number(i) for i in range(self._size)])

    def __setitem__(self, index: Index | int, record: Record) -> None:
        first = self._first_row(index)
        for i, number in zip(range(self._size), self._pack(record), strict=True):
            self._memory.set_row_as_lanes(first + i, number)

    def update(self, index: Index, **fields: Real) -> None:
        """Rewrite some fields of a record that is a named tuple."""
        names = self._unpack([0.0] * self._size)._fields  # type: ignore[attr-defined]
        for name, number in fields.items():
            self._memory.set_row_as_lanes(self._first_row(index) + names.index(name), number)

    def picked(self, index: Real) -> Record:
        """The record at a different index in each lane."""
        firsts = [self._first_row(lane) for lane in lane_indices(index)]
        rows = ([first + i for first in firsts] for i in range(self._size))
        return self._unpack([self._memory.picked(row) for row in rows])

    def _first_row(self, index: Index | int) -> Index:
        return self._start + Index.of(index) * self._size


class Scratch:
    """Shares out an array of (capacity * slots, WIDTH) among kinds of record."""

    def __init__(self, memory: Memory, slots: int) -> None:
        self._memory, self._slots, self._taken = memory, slots, 0
        self._capacity = memory.height // slots

    def records(
        self,
        size: int,
        unpack: Callable[[list[Real]], Record],
        pack: Callable[[Record], Sequence[Real]],
    ) -> Records[Record]:
        start = self._capacity * self._taken
        self._taken += size
        if self._taken > self._slots:
            raise MemoryError(f"the scratch space needs {self._taken} slots, not {self._slots}")
        return Records(self._memory, start, size, unpack, pack)

    def numbers(self) -> Records[Real]:
        return self.records(1, lambda numbers: numbers[0], lambda number: [number])

    def matrices(self, rows: int, columns: int) -> Records[Any]:
        def unpack(numbers: list[Real]) -> list[list[Real]]:
            return [numbers[row * columns :][:columns] for row in range(rows)]

        return self.records(
            rows * columns, unpack, lambda matrix: [n for row in matrix for n in row]
        )

    def tuples(self, kind: type[Record]) -> Records[Record]:
        named: Any = kind
        pack: Any = tuple
        return self.records(len(named._fields), named._make, pack)
