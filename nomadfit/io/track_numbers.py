"""Telling which track each row of a table belongs to, wherever its other rows are."""

import logging
import re
from decimal import Decimal

import numpy as np

from nomadfit.io.checks import MAX_HITS_PER_TRACK
from nomadfit.io.column_names import IDS
from nomadfit.io.csv_numbers import unwrapped
from nomadfit.io.rows import Rows
from nomadfit.tables import Array, Columns

Label = int | str

_NUMBER = re.compile(r"[+-]?\d{1,30}([.,]\d{0,30}(e[+-]?\d{1,2})?)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1.000 may be a thousand, so it is not 1

log = logging.getLogger(__name__)


class TrackNumbers:
    """Numbers tracks as they first appear. A track is known by its event_id and track_id."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[Label, ...], int] = {}
        self._hits = np.zeros(1024, np.int64)
        self._names: list[str] = []

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def n_hits(self) -> Array:
        return self._hits[: len(self)].astype(np.int32)

    def of(self, rows: Rows) -> Array:
        self._names = [name for name in IDS if name in rows.columns]
        changes = np.zeros(len(rows.places), bool)
        changes[0] = True
        for name in self._names:
            changes[1:] |= rows.columns[name][1:] != rows.columns[name][:-1]
        starts = np.flatnonzero(changes)
        keys = zip(*(_labels(rows, name, starts) for name in self._names), strict=True)
        runs = np.array([self._numbers.setdefault(key, len(self._numbers)) for key in keys])
        numbers = runs[np.cumsum(changes) - 1]
        if len(self) > len(self._hits):
            self._hits = np.concatenate([self._hits, np.zeros(len(self), np.int64)])
        np.add.at(self._hits, numbers[rows.is_hit], 1)
        if (long := self._hits[numbers] > MAX_HITS_PER_TRACK).any():
            row = int(np.argmax(long))
            raise rows.error(
                row,
                f"track {rows.columns['track_id'][row]} has more than {MAX_HITS_PER_TRACK} hits: "
                "give each track its own track_id",
            )
        return numbers

    def id_columns(self, source: str) -> Columns:
        """Ids that are distinct whole numbers stay. Others are kept beside new ones."""
        columns = {}
        for place, name in enumerate(self._names):
            labels = [key[place] for key in self._numbers]
            if all(isinstance(label, int) for label in labels):
                columns[f"tracks/{name}"] = np.array(labels, np.int64)
            else:
                order = {label: number for number, label in enumerate(dict.fromkeys(labels))}
                columns[f"tracks/input_{name}"] = np.array(list(map(str, labels)), object)
                columns[f"tracks/{name}"] = np.array([order[label] for label in labels], np.int64)
        if len(np.unique(columns["tracks/track_id"])) < len(self):  # they restart in each event
            columns.setdefault("tracks/input_track_id", columns["tracks/track_id"])
            columns["tracks/track_id"] = np.arange(len(self))
        for name in IDS:
            if f"tracks/input_{name}" in columns:
                log.warning(
                    f"{source}: {name} is text or repeats, so it is numbered from 0; "
                    f"yours is kept as input_{name}"
                )
        return columns


def _labels(rows: Rows, name: str, starts: Array) -> list[Label]:
    values = rows.columns[name][starts].tolist()
    labels: dict[object, Label] = {}
    for value in dict.fromkeys(values):
        try:
            labels[value] = _label(value)
        except ValueError as error:
            raise rows.error(starts[values.index(value)], f"{name} {error}") from None
    return [labels[value] for value in values]


def _label(value: object) -> Label:
    text = unwrapped(str(value))
    if text in ("", "nan"):
        raise ValueError("is blank: give it in every row")
    if not _NUMBER.fullmatch(text) or _GROUPED.fullmatch(text):
        return text
    number = Decimal(text.replace(",", "."))
    if int(number.as_tuple().exponent) > 0:
        raise ValueError(f"is {text}, which has lost digits: save it as a whole number")
    return int(number) if number == int(number) and abs(number) < 2**63 else text
