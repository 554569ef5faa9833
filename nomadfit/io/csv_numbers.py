"""Numbers as people and spreadsheets spell them."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from nomadfit.errors import NomadfitError
from nomadfit.tables import Array

_BLANKS = {"", "na", "n/a", "#n/a", "null", "none"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_RESPELLED = str.maketrans({"\N{MINUS SIGN}": "-", ",": ".", "d": "e"})
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand, or one and a bit
_WHOLE = re.compile(r" *-?(0|[1-9]\d{0,17}) *", re.ASCII)
# A leading zero or very many digits make a code, which would not survive as a number.
_REAL = r" *([+-]?(((0|[1-9]\d{0,14})(MARK\d*)?|MARK\d+)(e[+-]?\d+)?|nan|inf))? *"
_KINDS = {
    "whole": _WHOLE,
    ".": re.compile(_REAL.replace("MARK", r"\."), re.ASCII | re.IGNORECASE),
    ",": re.compile(_REAL.replace("MARK", ","), re.ASCII | re.IGNORECASE),
    "blank": re.compile(r"\s*"),
}

log = logging.getLogger(__name__)


class Numbers:
    """Reads one file's numbers, and remembers which decimal mark they use."""

    def __init__(self, source: str, delimiter: str) -> None:
        self._source = source
        self._first: dict[str, tuple[int, str]] = {}  # the first line and cell with each mark
        self._comma_is_decimal = delimiter == ";"
        self._first_blank: tuple[int, str] | None = None
        self._kinds: dict[str, list[str]] = {}

    def measured(self, name: str, cells: Sequence[str], lines: Array) -> Array:
        """Real numbers. A blank is NaN."""
        try:
            values = np.array(cells, np.float64)
        except ValueError:
            pairs = zip(cells, lines.tolist(), strict=True)
            return np.array([self._measured(name, cell, line) for cell, line in pairs])
        if "." not in self._first:
            row = next((row for row, cell in enumerate(cells) if "." in cell), None)
            if row is not None:
                self._note_mark(".", int(lines[row]), cells[row])
        return values

    def coded(self, name: str, cells: Sequence[str], lines: Array, blank: float | None) -> Array:
        """Planes, sides and labels, which take few values."""
        values: dict[str, float] = {}
        for cell in dict.fromkeys(cells):
            text = unwrapped(cell).casefold()
            value = blank if text in _BLANKS else _TRUTHS.get(text, _parse(text))
            if value is None:
                raise self._not_a_number(name, cell, int(lines[cells.index(cell)]))
            values[cell] = value
        return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))

    def watch(self, name: str, cells: Sequence[str]) -> None:
        """Narrow down what a user's own column can be, so that it loses nothing."""
        distinct = set(cells)
        kinds = self._kinds.get(name, _KINDS)
        self._kinds[name] = [kind for kind in kinds if all(map(_KINDS[kind].fullmatch, distinct))]

    def is_blank(self, name: str) -> bool:
        return "blank" in self._kinds[name]

    def settle(self, name: str, cells: Array) -> Array:
        """A watched column as numbers if all its cells are plainly numbers, or else as text."""
        kinds, mark = self._kinds[name], "," if "," in self._first else "."
        if "whole" in kinds:
            return np.array(list(map(int, cells)), np.int64)
        if mark in kinds and "blank" not in kinds:
            return np.array([cell.strip().replace(",", ".") or "nan" for cell in cells], np.float64)
        return cells

    def finish(self) -> None:
        if "," in self._first and not self._comma_is_decimal:
            line, cell = self._first[","]
            raise NomadfitError(
                f"{self._source}, line {line}: the comma in {cell!r} may mark decimals or "
                "thousands: save the numbers with a decimal point and no grouping"
            )
        if self._first_blank:
            line, name = self._first_blank
            log.warning(f"{self._source}, line {line}: {name} is blank; such hits are not used")

    def _measured(self, name: str, cell: str, line: int) -> float:
        text = unwrapped(cell).casefold()
        if text in _BLANKS:
            self._first_blank = self._first_blank or (line, name)
            return np.nan
        if (value := _parse(text)) is None:
            raise self._not_a_number(name, cell, line)
        if "," in text:
            self._comma_is_decimal |= not _GROUPED.fullmatch(text)
            self._note_mark(",", line, cell)
        elif "." in text:
            self._note_mark(".", line, cell)
        return value

    def _note_mark(self, mark: str, line: int, cell: str) -> None:
        self._first.setdefault(mark, (line, cell))
        if len(self._first) > 1:
            (early, one), (late, other) = sorted(self._first.values())
            raise NomadfitError(
                f"{self._source}, line {late}: {other!r} and {one!r} on line {early} have "
                "different decimal marks: use one, and no grouping of thousands"
            )

    def _not_a_number(self, name: str, cell: str, line: int) -> NomadfitError:
        return NomadfitError(
            f"{self._source}, line {line}: {name} is {cell[:40]!r}: give a plain number, "
            "or start the line with # if it is not a hit"
        )


def unwrapped(cell: str) -> str:
    """Without spaces, or the wrappings by which a spreadsheet keeps a number as text."""
    text = cell.strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.removeprefix("'")


def _parse(text: str) -> float | None:
    try:
        return float(text.translate(_RESPELLED))
    except ValueError:
        return None
