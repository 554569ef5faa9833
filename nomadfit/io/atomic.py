"""Outputs that appear whole or not at all. Imports nothing heavy, for the signal handler's sake."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nomadfit.errors import NomadfitError

_unfinished: set[Path] = set()


@contextmanager
def whole_or_nothing(target: Path, check: Callable[[], None]) -> Iterator[Path]:
    """A hidden file to fill, which takes the place of `target` if all goes well.

    `check` raises if `target` must not be replaced. It is asked again at the end, as a file may
    have appeared there in the meantime.
    """
    check()
    real = Path(os.path.realpath(target))
    with scratch(real, named=target) as partial:
        with writing(target):
            partial.touch(exist_ok=False)
        yield partial
        check()
        with writing(target):
            partial.replace(real)


@contextmanager
def scratch(beside: Path, named: Path | None = None) -> Iterator[Path]:
    """An unused hidden path in the folder of `beside`. Whatever is put there is removed."""
    if not beside.parent.is_dir():
        raise NomadfitError(f"{named or beside}: its folder does not exist: make it first")
    path = beside.with_name(f".{beside.name[:50]}.{os.urandom(4).hex()}.partial")
    _unfinished.add(path)
    try:
        yield path
    finally:
        _remove(path)
        _unfinished.discard(path)


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """Report the system's refusal to write as a plain message about `target`."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        reason = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
        remedy = "free some space or write elsewhere" if full else "write elsewhere"
        raise NomadfitError(f"{target}: cannot be written ({reason}): {remedy} with -o") from error


def discard_unfinished() -> None:
    """For a process that is about to end without unwinding."""
    for path in list(_unfinished):
        _remove(path)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
