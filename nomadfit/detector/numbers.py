"""Numbers as people type them."""

import re
from typing import Any

from nomadfit.detector import limits
from nomadfit.detector.document import shorten

_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")
_DASHES = str.maketrans("\u2212\u2013", "--")


def read_number(text: Any, *, allow_infinite: bool = False) -> float:
    """A finite number, or a ValueError whose message gives the remedy."""
    if not isinstance(text, str):
        raise ValueError("give one number")
    try:
        number = float(text)
    except ValueError:
        number = _read_unusual(text)
    if not (abs(number) <= limits.MAGNITUDE or (allow_infinite and abs(number) == float("inf"))):
        raise ValueError(
            f"{shorten(text)} is out of range: give a number within +-{limits.MAGNITUDE:g}"
        )
    return number


def _read_unusual(text: str) -> float:
    plain = _FORTRAN_EXPONENT.sub("e", text.translate(_DASHES)).lower().replace(".inf", "inf")
    if _MAYBE_THOUSANDS.fullmatch(plain):
        raise ValueError(
            f"the comma in {text} is ambiguous: write {text.replace(',', '.')} or "
            f"{text.replace(',', '')}"
        )
    if _DECIMAL_COMMA.fullmatch(plain):
        plain = plain.replace(",", ".")
    try:
        return float(plain[:-1]) / 100 if plain.endswith("%") else float(plain)
    except ValueError:
        raise ValueError(
            f"{shorten(text)!r} is not a number: write one such as 1.5, in the key's own unit"
        ) from None
