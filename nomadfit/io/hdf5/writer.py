"""Writing a file of tracks, a batch at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np

from nomadfit.batch import Array, offsets_of, table_of
from nomadfit.columns import COLUMNS
from nomadfit.io.atomic import whole_or_nothing, writing
from nomadfit.io.hdf5.header import Header, write_header
from nomadfit.io.hdf5.replacing import check_replaceable
from nomadfit.io.hdf5.sink import Sink

_CHUNK_BYTES = 1 << 18


@dataclass
class _Column:
    dataset: h5py.Dataset
    dtype: np.dtype
    shape: tuple[int, ...]
    offset: int | None  # of a contiguous dataset
    rows: int = 0


class TrackWriter:
    """Appends to columns, and makes each when it first comes.

    A table whose length is known is stored contiguously and written past HDF5, straight to its
    place in the file. The others grow in chunks. Nothing is compressed.
    """

    def __init__(self, file: h5py.File, sink: Sink, name: Path, lengths: Mapping[str, int]) -> None:
        self.file = file
        self._sink, self._name, self._lengths = sink, name, lengths
        self._columns: dict[str, _Column] = {}

    def append(self, columns: Mapping[str, Array]) -> None:
        for name, values in columns.items():
            if name not in self._columns:
                self._columns[name] = self._create(name, values)
            self._write(name, self._columns[name], values)
        self.check()

    def expect_reads(self) -> None:
        """Call this first if you will `gather`: what is written then stays in the cache."""
        self._sink.is_read_back = True

    @property
    def flat_columns(self) -> list[str]:
        """Those with one number a row."""
        columns = self._columns.items()
        return [name for name, c in columns if len(c.shape) == 1 and c.dtype.kind in "biuf"]

    def gather(self, name: str, starts: Array, stops: Array) -> Array:
        """These ranges of a flat column's rows, one after another. Its table's length is known."""
        column, ends = self._columns[name], offsets_of(stops - starts).tolist()
        values = np.empty(ends[-1], column.dtype)
        with writing(self._name):
            for start, (first, stop) in zip(starts.tolist(), pairwise(ends), strict=True):
                if column.offset is not None and stop > first:
                    self._sink.read_at(column.offset + start * values.itemsize, values[first:stop])
        return values

    def blocks(self, name: str, rows: int = 1 << 16) -> Iterator[Array]:
        """Such a column, piece by piece."""
        total = self._columns[name].rows
        for start in range(0, total, rows):
            yield self.gather(name, np.array([start]), np.array([min(start + rows, total)]))

    def check(self) -> None:
        """Raise if the disk has refused anything so far."""
        with writing(self._name):
            self._sink.check()

    def _create(self, name: str, values: Array) -> _Column:
        length, row = self._lengths.get(table_of(name)), values.shape[1:]
        dtype = h5py.string_dtype() if values.dtype.kind in "OU" else values.dtype
        if length and values.dtype.kind in "biuf" and all(row):
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = self.file.create_dataset(name, (length, *row), dtype, dcpl=layout)
            offset = dataset.id.get_offset()
            self._sink.reserve(offset, dataset.nbytes)
        else:
            row_bytes = max(1, dtype.itemsize * int(np.prod(row)))
            chunk = max(1, min(max(len(values), 1024), _CHUNK_BYTES // row_bytes))
            dataset = self.file.create_dataset(
                name,
                (0, *row),
                dtype,
                maxshape=(None, *(size or None for size in row)),
                chunks=(chunk, *(size or 1 for size in row)),
            )
            offset = None
        label(dataset, name)
        return _Column(dataset, dtype, dataset.shape, offset)

    def _write(self, name: str, column: _Column, values: Array) -> None:
        start, stop = column.rows, column.rows + len(values)
        too_many = column.offset is not None and stop > column.shape[0]
        if too_many or values.shape[1:] != column.shape[1:]:
            raise ValueError(f"{name}: {values.shape} at row {start} does not fit {column.shape}")
        column.rows = stop
        if column.offset is None:
            column.dataset.resize(stop, axis=0)
        if not values.size:
            return
        values = np.ascontiguousarray(values, column.dtype)
        if column.offset is None:
            column.dataset[start:stop] = values
        else:
            position = column.offset + start * (values.nbytes // len(values))
            self._sink.write_at(position, values.reshape(-1).view(np.uint8))

    def require_complete(self) -> None:
        for name, column in self._columns.items():
            if column.rows != self._lengths.get(table_of(name), column.rows):
                raise ValueError(f"{name} has only {column.rows} of its rows")


def label(dataset: h5py.Dataset, name: str) -> None:
    """Give a dataset a unit and a description, unless it has them."""
    known = COLUMNS.get(name)
    labels = (known.unit, known.description) if known else ("", "Kept from the input.")
    for key, text in zip(("unit", "description"), labels, strict=True):
        if key not in dataset.attrs:
            dataset.attrs[key] = text


@contextmanager
def write_tracks(
    target: Path, header: Header, lengths: Mapping[str, int], force: bool = False, sync: bool = True
) -> Iterator[TrackWriter]:
    """Write `target` whole or not at all. `lengths` has the tables whose length is known."""
    check = partial(check_replaceable, target, header.stage, force)
    with whole_or_nothing(target, check, sync) as path:
        with writing(target):
            sink = Sink(path, sync)
        try:
            with sink, h5py.File(sink, "w", rdcc_nbytes=0) as file:
                writer = TrackWriter(file, sink, target, lengths)
                yield writer
                writer.require_complete()
                write_header(file, header)
        except Exception:
            with writing(target):  # a refused write is the cause of whatever HDF5 met next
                sink.check()
            raise
        writer.check()
