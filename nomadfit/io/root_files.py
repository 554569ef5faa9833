"""Hits from a ROOT tree: flat, with an entry a hit, or jagged, with an entry a track or event."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nomadfit.errors import NomadfitError
from nomadfit.io.column_names import headings, known_names, read_as
from nomadfit.io.options import ImportOptions
from nomadfit.io.rows import Rows
from nomadfit.tables import Array

_BLOCK_SIZE = "4 MB"
_TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")

log = logging.getLogger(__name__)


def import_uproot(purpose: str) -> Any:
    try:
        import uproot
    except ImportError:
        raise NomadfitError(
            f"{purpose} needs uproot: install nomadfit with its root extra"
        ) from None
    return uproot


@contextmanager
def open_root(path: Path, options: ImportOptions) -> Iterator["RootTable"]:
    uproot = import_uproot(f"{path}: reading ROOT")
    with path.open("rb") as stream:  # given a name, uproot would take it for a URL or a pattern
        with _reading(str(path)):
            file = uproot.open(stream, array_cache=None)
            if file.file.fEND > path.stat().st_size:
                raise EOFError("it ends too soon")
            table = RootTable(file[_tree_name(file, path, options.tree)], str(path), options)
        yield table


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except (NomadfitError, MemoryError):
        raise
    except Exception as error:  # uproot raises many kinds for a damaged file
        reason = str(error).strip().partition("\n")[0][:100] or type(error).__name__
        raise NomadfitError(
            f"{source}: the ROOT file is truncated or damaged ({reason}): copy or make it again"
        ) from error


def _tree_name(file: Any, path: Path, asked: str | None) -> str:
    trees = [name for name, kind in file.classnames(cycle=False).items() if kind in _TREE_CLASSES]
    if not trees:
        raise NomadfitError(f"{path}: holds no tree: give a file with a tree of hits")
    if asked in trees or (asked is None and len(trees) == 1):
        return asked or trees[0]
    fault = f"no tree {asked}" if asked else "several trees"
    raise NomadfitError(f"{path}: {fault}: give --tree with one of {', '.join(trees)[:200]}")


class RootTable:
    def __init__(self, tree: Any, source: str, options: ImportOptions) -> None:
        self._tree, self._source = tree, source
        depths = {key: _depth(tree, key) for key in tree.keys(recursive=True)}
        self._branches = [key for key, depth in depths.items() if depth is not None]
        self._jagged = {key for key, depth in depths.items() if depth}
        given = [key.rpartition("/")[2] for key in self._branches]
        names = known_names(given, options)
        self._leader = self._branches[names.index("position")] if "position" in names else ""
        entries_are_tracks = self._leader in self._jagged
        self.headings = headings(given, options, source, ["track_id"] * entries_are_tracks)
        self._name = {key: h.name for key, h in zip(self._branches, self.headings, strict=True)}
        self._read = read_as(self.headings)
        scalars = {name for key, name in self._name.items() if key not in self._jagged}
        self.per_track = scalars - self._read if entries_are_tracks else set()
        self._left_out = [key for key in depths if depths[key] is None and not tree[key].keys()]
        self._leave_out_other_lists()
        if self._left_out:
            listed = ", ".join(self._left_out)[:200]
            log.warning(f"{source}: left out, as not one number or text a hit or entry: {listed}")

    def blocks(self) -> Iterator[Rows]:
        for first, arrays in self._entries(self._branches):
            if len((rows := self._rows(first, arrays)).places):
                yield rows

    def settle(self, name: str, values: Array) -> Array | None:
        return values

    def _entries(self, branches: list[str]) -> Iterator[tuple[int, dict[str, Any]]]:
        with _reading(self._source):
            total = self._tree.num_entries
            step = max(1, self._tree.num_entries_for(_BLOCK_SIZE) or 1) if total else 1
            for first in range(0, total, step):
                span = {"entry_start": first, "entry_stop": min(first + step, total)}
                yield first, {key: self._tree[key].array(**span) for key in branches}

    def _leave_out_other_lists(self) -> None:
        """A tree may list other things than hits, such as clusters or vertices."""
        import awkward

        others: set[str] = set()
        for first, arrays in self._entries(sorted({self._leader, *self._jagged})):
            is_flat = self._leader not in self._jagged
            hits = -1 if is_flat else awkward.num(arrays[self._leader]).to_numpy()
            for key in self._jagged - others:
                differs = awkward.num(arrays[key]).to_numpy() != hits
                if differs.any() and self._name[key] in self._read:
                    raise NomadfitError(
                        f"{self._source}, entry {first + np.argmax(differs)}: {key} and "
                        f"{self._leader} differ in length: give each one value a hit"
                    )
                others |= {key} if differs.any() else set()
        self._left_out += sorted(others)
        self._branches = [key for key in self._branches if key not in others]
        self.headings = [h for h in self.headings if h.name not in {self._name[k] for k in others}]

    def _rows(self, first: int, arrays: dict[str, Any]) -> Rows:
        import awkward

        leader = arrays[self._leader]
        is_flat = self._leader not in self._jagged
        hits = np.ones(len(leader), int) if is_flat else awkward.num(leader).to_numpy()
        ids_are_listed = any(self._name[key] == "track_id" for key in self._jagged)
        rows = hits if ids_are_listed else np.maximum(hits, 1)  # an entry that is a track stays
        is_hit, entries = np.repeat(hits > 0, rows), np.repeat(first + np.arange(len(hits)), rows)
        columns = {"track_id": entries}
        for key, array in arrays.items():
            name = self._name[key]
            values = _to_numpy(awkward.flatten(array) if key in self._jagged else array)
            if values.dtype == object and name in self._read - {"track_id", "event_id", "view"}:
                raise NomadfitError(f"{self._source}: {key} holds text: store it as numbers")
            if key in self._jagged:
                columns[name] = np.full(
                    len(is_hit), "" if values.dtype == object else 0, values.dtype
                )
                columns[name][is_hit] = values
            else:
                columns[name] = np.repeat(values, rows)
        return Rows(columns, entries, f"{self._source}, entry", is_hit)


def _depth(tree: Any, key: str) -> int | None:
    """0 for a number or text an entry, 1 for a list of them, and None for anything else."""
    import awkward

    if tree[key].keys():
        return None
    try:
        kind = tree[key].array(entry_stop=0).type.content
    except Exception:  # a C++ class that uproot cannot read
        return None
    for depth in (0, 1):
        if isinstance(kind, awkward.types.NumpyType) or kind.parameter("__array__") == "string":
            return depth
        if not isinstance(kind, awkward.types.ListType | awkward.types.RegularType):
            break
        kind = kind.content
    return None


def _to_numpy(array: Any) -> Array:
    if array.type.content.parameter("__array__") == "string":
        return np.array([text.replace("\0", "") for text in array.to_list()], object)
    return array.to_numpy()
