"""Writing a picture whole, and knowing it again later.

A picture's metadata holds a digest of its own bytes. One that has been retouched no longer
matches it, and counts as the user's.
"""

import hashlib
import io
import logging
import re
import warnings
import zlib
from pathlib import Path

from matplotlib.figure import Figure

from nomadfit.errors import NomadfitError
from nomadfit.io.atomic import whole_or_nothing, writing
from nomadfit.plots.formats import picture_format

_BLANK = "nomadfit " + "0" * 32
_STAMP = re.compile(rb"nomadfit [0-9a-f]{32}")
_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": _BLANK},
    "pdf": {"Creator": _BLANK, "CreationDate": None},
    "svg": {"Creator": _BLANK, "Date": None},
}
_PNG_TEXT = b"tEXtSoftware\0"
_LARGEST_OWN_BYTES = 1 << 28

log = logging.getLogger(__name__)


def check_replaceable_picture(path: Path, force: bool) -> None:
    if not path.parent.is_dir():
        raise NomadfitError(f"{path}: its folder does not exist: make it first")
    if not path.exists():
        return
    if not path.is_file():
        raise NomadfitError(f"{path}: not an ordinary file: give a file's name to write to")
    if not force and not _is_own(path):
        raise NomadfitError(
            f"{path}: exists, and is not as nomadfit wrote it: "
            "choose another name, or replace it with --force"
        )


def save_picture(figure: Figure, path: Path, dpi: int, force: bool) -> None:
    kind, buffer = picture_format(path), io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_METADATA[kind])
    for message in dict.fromkeys(_reworded(str(warning.message)) for warning in caught):
        log.warning(f"{path}: {message}")
    with (
        whole_or_nothing(path, lambda: check_replaceable_picture(path, force)) as partial,
        writing(path),
    ):
        partial.write_bytes(_stamped(buffer.getvalue()))


def _reworded(message: str) -> str:
    is_glyph = message.startswith("Glyph")
    return "the font lacks some letters of a name, so they show as boxes" if is_glyph else message


def _is_own(path: Path) -> bool:
    try:
        data = path.read_bytes() if path.stat().st_size <= _LARGEST_OWN_BYTES else b""
    except OSError:
        return False
    return _STAMP.search(data) is not None and _stamped(data) == data


def _stamped(data: bytes) -> bytes:
    digest = hashlib.sha256(_with_stamp(data, _BLANK)).hexdigest()
    return _with_stamp(data, _BLANK[:-32] + digest[:32])


def _with_stamp(data: bytes, text: str) -> bytes:
    """Every stamp is as long as the blank one, so a PDF's table of offsets stays true."""
    found, stamp = _STAMP.search(data), text.encode()
    assert found is not None
    before, after = data[: found.start()], data[found.end() :]
    if before.endswith(_PNG_TEXT):  # a PNG chunk ends in its checksum
        after = zlib.crc32(_PNG_TEXT + stamp).to_bytes(4, "big") + after[4:]
    return before + stamp + after
