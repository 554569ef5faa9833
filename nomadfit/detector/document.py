"""YAML text as dicts, lists and strings that remember their lines.

The tree is built from the parser's events, so no tag ever constructs an object, and limits apply
before anything grows. Scalars stay text: the schema knows which are numbers, whereas YAML's own
rules would read `15e-3` as text, `010` as eight and a view named `no` as false.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from nomadfit.detector import limits
from nomadfit.errors import NomadfitError

Place = tuple[str | int, ...]  # keys and list indices, from the top

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "map", "seq")}
_MERGE = "<<"
_ODD_SPACES = re.compile("[\u00a0\u2007\u2009\u202f]")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
UNDECODED = "\ufffd"


class Fault(Exception):
    """Something wrong at a place in a document, with its remedy."""

    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place, self.message = place, message


class _Mapping(dict[str, Any]):
    lines: dict[str | int, int]


class _Sequence(list[Any]):
    lines: dict[str | int, int]


@dataclass(frozen=True)
class Document:
    source: str
    tree: Any
    n_values: int

    def error(self, fault: Fault) -> NomadfitError:
        """The fault as a message with its line, or the nearest enclosing one, and its key."""
        node, line, path = self.tree, min(getattr(self.tree, "lines", {}).values(), default=1), ""
        for step in fault.place:
            if step not in getattr(node, "lines", ()):
                break
            line, node = node.lines[step], node[step]
            path += f"[{step}]" if isinstance(step, int) else f".{step}"
        where = f", {shorten(path.lstrip('.'), 80)}" if path else ""
        return NomadfitError(f"{self.source}, line {line}{where}: {fault.message}")


def shorten(text: str, length: int = 40) -> str:
    """A user's text, made fit for a one-line message."""
    line = " ".join(text[: 4 * length].split())
    return line if len(line) <= length else line[: length - 3] + "..."


def canonical(name: str) -> str:
    """A key or a material's name, whatever its letter case and word separators."""
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def read_document(text: str, source: str) -> Document:
    if len(text) > limits.YAML_CHARACTERS:
        raise NomadfitError(
            f"{source} is larger than {limits.YAML_CHARACTERS >> 20} MB: put grids in .npz files"
        )
    if not text.isascii() or "\x1a" in text:
        text = _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text))
    try:
        builder = _TreeBuilder(text, source)
        return Document(source, builder.document(), builder.n_values)
    except yaml.YAMLError as error:
        raise _syntax_error(error, text, source) from None


def _syntax_error(error: yaml.YAMLError, text: str, source: str) -> NomadfitError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        return NomadfitError(f"{source}, line {line}: a control character is not YAML: remove it")
    content = "".join(text.split("\n", mark.line + 1)[mark.line : mark.line + 1])
    if content.startswith("```"):
        return NomadfitError(f"{source}, line {mark.line + 1}: ``` is Markdown: remove the line")
    if "\t" in content:
        return NomadfitError(f"{source}, line {mark.line + 1}: YAML allows no tab here: use spaces")
    opened = getattr(error, "context_mark", None) or mark
    since = f" from line {opened.line + 1} on" if opened.line != mark.line else ""
    return NomadfitError(
        f"{source}, line {mark.line + 1}: not valid YAML ({getattr(error, 'problem', '')}): "
        f"check the indentation, colons and brackets{since}"
    )


class _TreeBuilder:
    def __init__(self, text: str, source: str) -> None:
        self.events: Iterator[Any] = yaml.parse(text, Loader=_Parser)
        self.source = source
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # with their sizes and heights
        self.n_values = self.n_aliases = self.deepest = 0

    def refuse(self, event: Any, message: str) -> NomadfitError:
        return NomadfitError(f"{self.source}, line {event.start_mark.line + 1}: {message}")

    def document(self) -> Any:
        tree = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                node = self.node(event, 0)
                if tree is not None and node is not None:
                    raise self.refuse(event, "a second YAML document: keep one detector a file")
                tree = tree if node is None else node
        return tree

    def node(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, depth)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise self.refuse(event, f"the tag {shorten(event.tag, 60)} is not read: remove it")
        values_before, deepest_before, self.deepest = self.n_values, self.deepest, depth
        self.count(event, 1, depth)
        node: Any
        if isinstance(event, yaml.ScalarEvent):
            node = self.scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = self.sequence(depth + 1)
        else:
            node = self.mapping(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = node, self.n_values - values_before, self.deepest - depth
        self.deepest = max(self.deepest, deepest_before)
        return node

    def count(self, event: Any, n_values: int, depth: int) -> None:
        self.n_values += n_values
        if self.n_values > limits.YAML_VALUES:
            raise self.refuse(
                event, f"more than {limits.YAML_VALUES} values: use `repeat`, and files for grids"
            )
        if depth > limits.YAML_DEPTH:
            raise self.refuse(event, f"nested more than {limits.YAML_DEPTH} deep: flatten it")

    def alias(self, event: Any, depth: int) -> Any:
        self.n_aliases += 1
        if self.n_aliases > limits.YAML_ALIASES:
            raise self.refuse(event, f"more than {limits.YAML_ALIASES} aliases: use `repeat`")
        if event.anchor not in self.anchors:
            name = shorten(event.anchor)
            raise self.refuse(event, f"*{name} is not defined yet: complete &{name} above it")
        node, n_values, height = self.anchors[event.anchor]
        self.count(event, n_values, depth + height)
        self.deepest = max(self.deepest, depth + height)
        return node

    def scalar(self, event: Any) -> str | None:
        if UNDECODED in event.value:
            raise self.refuse(event, f"{shorten(event.value)!r} is not UTF-8: save it as UTF-8")
        return None if not event.style and event.value in _NULLS else event.value.strip()

    def sequence(self, depth: int) -> _Sequence:
        items = _Sequence()
        items.lines = {}
        previous: Any = None
        split_number, spaced = None, False
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            if previous is not None and _is_split_number(previous, event):
                split_number = split_number or (previous, event)
                # Only a decimal comma leaves a leading zero or a semicolon behind it.
                spaced |= re.match(r"0\d|\d+\s*;", event.value) is not None
            elif previous is not None and previous.end_mark.line == event.start_mark.line:
                spaced |= event.start_mark.column > previous.end_mark.column + 1
            if split_number and spaced:
                raise self.decimal_comma(*split_number)
            items.lines[len(items)] = event.start_mark.line + 1
            items.append(self.node(event, depth))
            previous = event
        return items

    def mapping(self, depth: int) -> _Mapping:
        entries = _Mapping()
        entries.lines = {}
        previous = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if previous is not None and _is_split_number(previous, event):
                raise self.decimal_comma(previous, event)
            name = self.node(event, depth)
            if not isinstance(name, str):
                raise self.refuse(event, "a key is not a name: write `key: value`")
            if (key := canonical(name)) in entries:
                raise self.refuse(
                    event, f"{shorten(key)} was given on line {entries.lines[key]} too: keep one"
                )
            previous = next(self.events)
            entries[key], entries.lines[key] = self.node(previous, depth), event.start_mark.line + 1
        if _MERGE in entries:
            self.merge(entries)
        return entries

    def merge(self, entries: _Mapping) -> None:
        merged, line = entries.pop(_MERGE), entries.lines.pop(_MERGE)
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, _Mapping):
                raise NomadfitError(f"{self.source}, line {line}: give << an alias of a mapping")
            for key, value in defaults.items():
                entries.setdefault(key, value)
                entries.lines.setdefault(key, defaults.lines[key])

    def decimal_comma(self, whole: Any, fraction: Any) -> NomadfitError:
        digits = re.split(r"[\s;]", fraction.value)[0]
        written = shorten(f"{whole.value},{digits}")
        return self.refuse(
            whole,
            f"{written} has a decimal comma, but within brackets a comma separates values: "
            f"write {written.replace(',', '.')}, or put a space after every comma",
        )


def _is_split_number(first: Any, second: Any) -> bool:
    """Whether two values read as one number that a bare comma has cut in two."""
    if not all(isinstance(event, yaml.ScalarEvent) for event in (first, second)):
        return False
    return (
        first.end_mark.line == second.start_mark.line
        and first.end_mark.column + 1 == second.start_mark.column
        and first.value.lstrip("+-\u2212").isdigit()
        and second.value[:1].isdigit()
        and "." not in second.value
    )
