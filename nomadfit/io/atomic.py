"""Outputs that appear whole or not at all. Imports nothing heavy, for the signal handler's sake."""

import errno
import os
import shutil
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nomadfit.errors import NomadfitError

_ACCESS_LIST = "system.posix_acl_access"
_unfinished: set[Path] = set()


@contextmanager
def whole_or_nothing(target: Path, check: Callable[[], None], sync: bool = True) -> Iterator[Path]:
    """A hidden file to fill, which takes the place of `target` if all goes well.

    `check` raises if `target` must not be replaced. It is asked again at the end, as a file may
    have appeared there in the meantime. With `sync`, the file outlasts a loss of power.
    """
    check()
    real = Path(os.path.realpath(target))
    with scratch(real, named=target) as partial:
        with writing(target):
            partial.touch(0o600 if real.exists() else 0o666, exist_ok=False)  # it may be private
        yield partial
        check()
        with writing(target):
            if sync:
                _sync(partial, os.O_RDWR)
            _copy_access(real, partial)
            partial.replace(real)
        if sync:
            with suppress(OSError):  # not every system lets a folder be opened
                _sync(real.parent, os.O_RDONLY)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        sync_descriptor(descriptor)
    finally:
        os.close(descriptor)


def sync_descriptor(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a file system that cannot
            raise


def _copy_access(old: Path, new: Path) -> None:
    """Give `new` the owner, group, mode and access list of the file that it replaces."""
    try:
        status = old.stat()
    except FileNotFoundError:
        return
    for owner in (status.st_uid, -1):  # only root may give a file away
        with suppress(OSError, AttributeError):
            os.chown(new, owner, status.st_gid)
            break
    mode = stat.S_IMODE(status.st_mode)
    if new.stat().st_gid == status.st_gid:
        with suppress(OSError, AttributeError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    else:  # another group must not inherit the old one's rights
        mode = mode & ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    with suppress(OSError):  # FAT has no modes
        new.chmod(mode)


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
