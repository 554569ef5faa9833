"""The kinds of picture file. Imports nothing heavy, so that a wrong suffix is refused at once."""

from pathlib import Path

from nomadfit.errors import NomadfitError

FORMATS = ("png", "pdf", "svg")
DEFAULT_DPI = 150


def picture_format(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise NomadfitError(f"{path}: not a picture's name: end it in .png, .pdf or .svg")
    return kind
