"""Converting a table of hits to an HDF5 file of tracks, without holding the hits in memory.

A first pass spools the rows to disk, each block sorted by track. A second gathers a run of tracks
at a time from the blocks that hold them. Tracks come in the order of their first rows.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from nomadfit.detector.model import Planes
from nomadfit.errors import NomadfitError
from nomadfit.io.column_names import read_as
from nomadfit.io.csv_files import open_csv
from nomadfit.io.formats import name_of
from nomadfit.io.hdf5 import reading
from nomadfit.io.header import Header
from nomadfit.io.hit_columns import hit_columns
from nomadfit.io.options import ImportOptions
from nomadfit.io.root_files import open_root
from nomadfit.io.rows import Table
from nomadfit.io.track_numbers import TrackNumbers
from nomadfit.io.writer import TrackWriter, write_tracks
from nomadfit.tables import HIT_TABLES, TRACK_TABLES, Array, Columns, offsets_of

_GATHERED_CELLS = 500_000


@dataclass(frozen=True)
class _Block:
    start: int  # its rows in the spool
    stop: int
    lowest: int  # its tracks' numbers
    highest: int


def open_table(path: Path, kind: str, options: ImportOptions) -> AbstractContextManager[Table]:
    return open_root(path, options) if kind == "root" else open_csv(path, options)


def import_hits(
    path: Path, kind: str, folder: Path, options: ImportOptions, planes: Planes
) -> Path:
    """Convert a "text" or "root" file, working in `folder`, and return the new file's path."""
    spool, converted, tracks = folder / "rows.h5", folder / "hits.h5", TrackNumbers()
    with open_table(path, kind, options) as table, write_tracks(spool, Header(), {}) as writer:
        blocks = list(_spool(table, planes, tracks, writer))
    if not len(tracks):
        raise NomadfitError(f"{name_of(path)}: holds no hits: give one row for each")
    n_hits = tracks.n_hits
    lengths = dict.fromkeys(TRACK_TABLES, len(tracks)) | dict.fromkeys(
        HIT_TABLES, int(n_hits.sum())
    )
    with reading(spool) as rows, write_tracks(converted, Header(), lengths) as writer:
        ids = tracks.id_columns(name_of(path))
        writer.append(ids | {"tracks/n_hits": n_hits})
        for first, last in _runs(n_hits, _GATHERED_CELLS // len(table.headings)):
            writer.append(_as_tables(table, *_gather(rows, blocks, first, last), taken=ids))
        _label_own_columns(table, writer)
    spool.unlink()
    return converted


def _spool(table: Table, planes: Planes, tracks: TrackNumbers, to: TrackWriter) -> Iterator[_Block]:
    start = 0
    for rows in table.blocks():
        columns = hit_columns(rows, table.headings, planes)
        numbers = tracks.of(rows)
        order = np.argsort(numbers, kind="stable")
        spooled = {f"columns/{name}": values for name, values in columns.items()}
        spooled |= {"track": numbers, "is_hit": rows.is_hit}
        to.append({name: values[order] for name, values in spooled.items()})
        yield _Block(start, start + len(order), int(numbers.min()), int(numbers.max()))
        start += len(order)


def _runs(n_hits: Array, rows: int) -> Iterator[tuple[int, int]]:
    offsets = offsets_of(np.maximum(n_hits, 1))
    edges = np.unique(np.searchsorted(offsets, [*range(0, offsets[-1], rows), offsets[-1]]))
    return zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)


def _gather(
    spool: h5py.File, blocks: list[_Block], first: int, last: int
) -> tuple[Columns, Array, Array]:
    """The rows of these tracks in order, which of them are hits, and which begin a track."""
    pieces = []
    for block in blocks:
        if block.lowest < last and block.highest >= first:
            numbers = spool["track"][block.start : block.stop]
            pieces.append(slice(*(block.start + np.searchsorted(numbers, [first, last]))))

    def read(dataset: h5py.Dataset) -> Array:
        source = dataset.asstr() if dataset.dtype == object else dataset
        return np.concatenate([source[piece] for piece in pieces])

    numbers = read(spool["track"])
    order = np.argsort(numbers, kind="stable")
    columns = {name: read(dataset)[order] for name, dataset in spool["columns"].items()}
    return columns, read(spool["is_hit"])[order], np.diff(numbers[order], prepend=-1) > 0


def _as_tables(
    table: Table, rows: Columns, is_hit: Array, begins: Array, taken: Columns
) -> Columns:
    read, columns = read_as(table.headings) | {"plane"}, {}
    for name, spooled in rows.items():
        values = spooled if name in read else table.settle(name, spooled)
        if values is None:
            continue
        if name == "truth_decayed":
            columns["truth/tracks/decayed"] = values[begins]
        elif name in table.per_track:
            clashes = name == "n_hits" or f"tracks/{name}" in taken
            columns[f"tracks/{'input_' * clashes}{name}"] = values[begins]
        else:
            columns[f"hits/{name}"] = values[is_hit]
    return columns


def _label_own_columns(table: Table, writer: TrackWriter) -> None:
    """A user's column may bear the name of a result, but not its meaning."""
    read = read_as(table.headings)
    for heading in table.headings:
        name = f"{'tracks' if heading.name in table.per_track else 'hits'}/{heading.name}"
        if name in writer.file and name != "tracks/n_hits" and heading.name not in read - {"z"}:
            unit = "cm" if heading.name in read else ""
            writer.file[name].attrs.update(unit=unit, description=f"The input's {heading.given!r}.")
