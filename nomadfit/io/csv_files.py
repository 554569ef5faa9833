"""Hits from delimited text: finding the header, and splitting the lines below it."""

import csv
import gzip
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from nomadfit.errors import NomadfitError
from nomadfit.io.column_names import IDS, LENGTHS, headings, known_names, lacking, read_as
from nomadfit.io.csv_numbers import Numbers
from nomadfit.io.formats import STDIN, name_of
from nomadfit.io.options import ImportOptions
from nomadfit.io.rows import Rows
from nomadfit.tables import Array
from nomadfit.text import open_text

MAX_LINE = 100_000  # characters
MAX_LINES_ABOVE_HEADER = 1000
_BLOCK_CELLS = 200_000
_BLOCK_CHARACTERS = 8_000_000
_DELIMITERS = (",", ";", "\t", "|", " ")
_GZIP = b"\x1f\x8b"

Line = tuple[int, str]  # its number and its text


@contextmanager
def open_csv(path: Path, options: ImportOptions) -> Iterator["CsvTable"]:
    source = name_of(path)
    if path == STDIN and (sys.stdin is None or sys.stdin.isatty()):
        raise NomadfitError("stdin is not a pipe or a file: send the CSV in with | or <")
    with ExitStack() as stack:
        binary: Any = sys.stdin.buffer if path == STDIN else stack.enter_context(path.open("rb"))
        head = binary.read(len(_GZIP))
        binary = _Rejoined(head, binary)
        try:
            if head == _GZIP:
                binary = stack.enter_context(gzip.GzipFile(fileobj=binary))
            yield CsvTable(stack.enter_context(open_text(binary, source)), source, options)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise NomadfitError(
                f"{source}: the gzip data is truncated or damaged: copy or make it again"
            ) from error


class _Rejoined:
    """A stream with its first bytes put back, as a pipe cannot be rewound."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = head, rest

    def read(self, size: int) -> bytes:
        head, self._head = self._head[:size], self._head[size:]
        return head + self._rest.read(size - len(head))


class CsvTable:
    def __init__(self, stream: TextIO, source: str, options: ImportOptions) -> None:
        self._source = source
        lines = _numbered_lines(stream, source)
        top = list(islice(lines, MAX_LINES_ABOVE_HEADER + 1))
        number, self._delimiter, self._header = _find_header(top, options, source)
        self._lines = chain(top[number:], lines)
        self.headings = headings(self._header, options, f"{source}, line {number}")
        self.per_track: set[str] = set()
        self._read = read_as(self.headings)
        self._least_cells = 1 + max(i for i, h in enumerate(self.headings) if h.name in self._read)
        self._numbers = Numbers(source, self._delimiter)
        self._row_start = 0  # the line on which the row being read began; 0 between rows
        self._characters = 0

    def blocks(self) -> Iterator[Rows]:
        rows: list[list[str]] = []
        lines: list[int] = []
        most = max(1, _BLOCK_CELLS // len(self.headings))
        for line, row in self._rows():
            rows.append(row)
            lines.append(line)
            if len(rows) == most or self._characters > _BLOCK_CHARACTERS:
                yield self._block(rows, np.array(lines))
                rows, lines, self._characters = [], [], 0
        if rows:
            yield self._block(rows, np.array(lines))
        self._numbers.finish()

    def settle(self, name: str, values: Array) -> Array | None:
        nameless = not next(h.given for h in self.headings if h.name == name)
        if nameless and self._numbers.is_blank(name):
            return None
        return self._numbers.settle(name, values)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        width, key = len(self._header), self._least_cells - 1
        reader = csv.reader(
            self._data_lines(), delimiter=self._delimiter, skipinitialspace=True, strict=True
        )
        try:
            for row in reader:
                line, self._row_start = self._row_start, 0
                if len(row) == width and row[key].strip() not in ("", self._header[key]):
                    yield line, row
                # Files that were joined end to end repeat their header.
                elif "".join(row).strip() and list(map(_bare, row)) != self._header:
                    yield line, self._fitted(row, line)
        except csv.Error as error:
            raise NomadfitError(
                f"{self._source}, line {self._row_start}: cannot split the line ({error}): "
                "check its quotation marks"
            ) from error

    def _data_lines(self) -> Iterator[str]:
        spaced = self._delimiter == " "
        for number, text in self._lines:
            if not self._row_start:
                if text.lstrip().startswith(("#", "\x1a")):  # DOS ends a file with control-Z
                    self._require_comment(number, text)
                    continue
                self._row_start = number
            self._characters += len(text)
            yield text.replace("\t", " ").strip() + "\n" if spaced else text

    def _require_comment(self, number: int, text: str) -> None:
        """In a first column of free text, a # may begin a value."""
        if self.headings[0].name not in self._read:
            cells = _split(text, self._delimiter)
            if len(cells) == len(self._header) and any(map(str.isdigit, cells[1:])):
                raise NomadfitError(
                    f"{self._source}, line {number}: a comment, or a hit whose first cell starts "
                    "with #? Remove the line, or put that cell in quotation marks"
                )

    def _fitted(self, row: list[str], line: int) -> list[str]:
        """A row cut or padded to the header's width, if that loses nothing."""
        width = len(self._header)
        if len(row) < self._least_cells or "".join(row[width:]).strip():
            remedy = "give every hit each column, or start the line with #"
            if len(row) > width and self._delimiter == ",":
                remedy = "with decimal commas, separate the columns by semicolons"
            raise NomadfitError(
                f"{self._source}, line {line}: {len(row)} cells under {width} columns: {remedy}"
            )
        return row[:width] + [""] * (width - len(row))

    def _block(self, rows: list[list[str]], lines: Array) -> Rows:
        columns = {}
        for heading, cells in zip(self.headings, zip(*rows, strict=True), strict=True):
            name = heading.name
            if name not in self._read:
                self._numbers.watch(name, cells)
            if name not in self._read or name in (*IDS, "view"):
                columns[name] = np.array(cells, object)
            elif name in LENGTHS:
                columns[name] = self._numbers.measured(name, cells, lines)
            else:
                columns[name] = self._numbers.coded(
                    name, cells, lines, 0 if name == "side" else None
                )
        return Rows(columns, lines, f"{self._source}, line", np.ones(len(lines), bool))


def _numbered_lines(stream: TextIO, source: str) -> Iterator[Line]:
    for number, text in enumerate(iter(lambda: stream.readline(MAX_LINE + 1), ""), 1):
        if len(text) > MAX_LINE:
            raise NomadfitError(
                f"{source}, line {number}: longer than {MAX_LINE} characters: give one hit a line"
            )
        yield number, text


def _find_header(
    top: Sequence[Line], options: ImportOptions, source: str
) -> tuple[int, str, list[str]]:
    """The line that names most of the needed columns, its delimiter, and its names."""
    best, best_rank = None, (0, False, False)
    for number, text in top:
        commented = text.lstrip().startswith("#")  # as numpy.savetxt writes a header
        for delimiter in _DELIMITERS:
            cells = list(map(_bare, _split(text, delimiter)))
            if not any(cells):
                continue
            table_like = len(cells) > 2 and delimiter != " "
            rank = (3 - len(lacking(known_names(cells, options))), not commented, table_like)
            if best is None or rank > best_rank:
                best, best_rank = (number, delimiter, cells), rank
        if best_rank[:2] == (3, True):
            break
    if best is None:
        raise NomadfitError(f"{source}: no header and no hits: give track_id, plane and position")
    return best


def _split(text: str, delimiter: str) -> list[str]:
    text = text.replace("\t", " ").strip().lstrip("# ") if delimiter == " " else text
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def _bare(name: str) -> str:
    return name.strip().lstrip("\N{ZERO WIDTH NO-BREAK SPACE}# ")
