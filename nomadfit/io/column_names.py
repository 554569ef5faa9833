"""Matching the names in a user's table to the columns that nomadfit reads."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from nomadfit.errors import NomadfitError
from nomadfit.io.options import CM_PER_UNIT, ImportOptions

IDS = ("event_id", "track_id")
LENGTHS = ("position", "sigma", "z")
KNOWN = (*IDS, *LENGTHS, "plane", "view", "side", "truth_decayed")
MAX_COLUMNS = 1000


@dataclass(frozen=True)
class Heading:
    given: str
    name: str  # one of KNOWN, or else fit to name a dataset
    cm_per_unit: float = 1.0


def squashed(name: str) -> str:
    """Without case, spaces or punctuation, so that `Track ID` is `track_id`."""
    return re.sub(r"[\W_]", "", name.casefold().replace("\N{GREEK SMALL LETTER MU}", "u"))


_PLAIN = {squashed(name): name for name in KNOWN}
_WITH_UNIT = {name + unit: (name, unit) for name in LENGTHS for unit in CM_PER_UNIT}


def known_names(given: Sequence[str], options: ImportOptions) -> list[str | None]:
    """What each column would be read as."""
    renames = {squashed(old): new for old, new in options.rename.items()}
    for new in renames.values():
        if squashed(new) not in _PLAIN:
            raise NomadfitError(
                f"--rename: nomadfit reads no column {new}: give YOURS=NAME, "
                f"where NAME is one of {', '.join(KNOWN)}"
            )
    keys = list(map(squashed, given))
    names = [_PLAIN[squashed(renames[key])] if key in renames else None for key in keys]
    # A renamed column comes before one that has the name already, and that before one with a unit.
    for table in (_PLAIN, {key: name for key, (name, _) in _WITH_UNIT.items()}):
        taken = set(names)
        names = [
            name or (None if table.get(key) in taken else table.get(key))
            for name, key in zip(names, keys, strict=True)
        ]
    return names


def lacking(names: Sequence[str | None]) -> list[str]:
    """The columns that are needed and absent. A z can stand for a plane."""
    present = {*names, "plane"} if "z" in names else set(names)
    return [name for name in ("track_id", "plane", "position") if name not in present]


def headings(
    given: Sequence[str], options: ImportOptions, place: str, optional: Sequence[str] = ()
) -> list[Heading]:
    if len(given) > MAX_COLUMNS:
        raise NomadfitError(f"{place}: {len(given)} columns: keep {MAX_COLUMNS} at most")
    names, listed = known_names(given, options), ", ".join(given)[:120]
    for old in options.rename:
        if squashed(old) not in map(squashed, given):
            raise NomadfitError(f"{place}: no column {old} to rename: choose among {listed}")
    if missing := [name for name in lacking(names) if name not in optional]:
        raise NomadfitError(
            f"{place}: no column {missing[0]} among {listed}: "
            f"name it so in the header, or give --rename YOURS={missing[0]}"
        )
    if "plane" in names:  # then these are the user's own, and stay as they are
        names = [None if name in ("z", "view") else name for name in names]
    result: list[Heading] = []
    for number, (text, name) in enumerate(zip(given, names, strict=True), 1):
        used = {heading.name for heading in result}
        if name in used:
            raise NomadfitError(f"{place}: two columns are read as {name}: rename or remove one")
        if name is None:
            own = text.strip().replace("/", "_").strip(".") or f"column_{number}"
            own = f"input_{own}" if own in names else own
            while own in used:
                own += "_"
            result.append(Heading(text, own))
        else:
            result.append(Heading(text, name, _cm_per_unit(text, name, options, place)))
    return result


def read_as(heads: Sequence[Heading]) -> set[str]:
    """The columns that nomadfit interprets."""
    names = {heading.name for heading in heads} & set(KNOWN)
    return names - {"z", "view"} if "plane" in names else names


def _cm_per_unit(text: str, name: str, options: ImportOptions, place: str) -> float:
    if name not in LENGTHS:
        return 1.0
    _, unit = _WITH_UNIT.get(squashed(text), (name, options.units))
    if options.units not in (unit, ImportOptions.units):
        raise NomadfitError(f"{place}: {text} is in {unit}, but --units says {options.units}")
    return CM_PER_UNIT[unit]
