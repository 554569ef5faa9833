"""What a reader of CSV or ROOT hands over: blocks of rows, one row a hit, in any order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from nomadfit.errors import NomadfitError
from nomadfit.io.column_names import Heading
from nomadfit.tables import Array, Columns


@dataclass(frozen=True)
class Rows:
    columns: Columns  # by heading name: numbers, or text as objects
    places: Array  # each row's line or entry
    place_name: str  # such as "hits.csv, line"
    is_hit: Array  # false in a row that only stands for a track without hits

    def error(self, row: int, message: str) -> NomadfitError:
        return NomadfitError(f"{self.place_name} {self.places[row]}: {message}")


class Table(Protocol):
    headings: list[Heading]
    per_track: set[str]  # the user's columns that have one value a track

    def blocks(self) -> Iterator[Rows]:
        """Every row once, in blocks that are not empty."""

    def settle(self, name: str, values: Array) -> Array | None:
        """A user's column in its final type, once all blocks are read. None drops it."""
