"""The bytes under an HDF5 file that is being written."""

import ctypes
import io
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Thread
from typing import Any

from nomadfit.io.atomic import sync_descriptor

_FLUSH_BYTES = 16 << 20
_LARGEST_CACHED = 256 << 20  # bytes


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


class Sink(io.RawIOBase):
    """A file for h5py that keeps the system's errors from it, to be raised by `check`.

    HDF5 cannot close a file once a write has failed, and may then crash at exit. Writing through
    a Python object also takes no file lock, which some network file systems lack.
    """

    def __init__(self, path: Path, will_sync: bool = False) -> None:
        self._file = path.open("r+b", buffering=0)
        self._position, self._unflushed, self._will_sync = 0, 0, will_sync
        self._error: OSError | None = None
        self._flusher: Thread | None = None
        self.is_read_back = False

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def reserve(self, position: int, size: int) -> None:
        """Claim the space now. Otherwise ext4 allocates and flushes it all during the rename."""
        # Where a file system cannot do this, os.posix_fallocate would write every block twice.
        if sys.platform == "linux" and sys.maxsize > 2**32:
            chunk = ctypes.c_int64(position), ctypes.c_int64(size)
            _libc().fallocate(self._file.fileno(), 0, *chunk)

    def _start_flush(self) -> None:
        """Let the disk work beside the fit. Otherwise the final fsync waits for the whole file."""
        if self._flusher is None or not self._flusher.is_alive():
            self._unflushed, self._flusher = 0, Thread(target=self._flush)
            self._flusher.start()

    def _flush(self) -> None:
        """A large file also gives back its flushed pages. Using those again costs the system far
        less than finding new ones, and leaves other jobs their cache."""
        descriptor = self._file.fileno()
        try:
            sync_descriptor(descriptor)
        except OSError as error:  # the system reports it only once
            self._error = self._error or error
        with suppress(OSError, AttributeError):
            if not self.is_read_back and os.fstat(descriptor).st_size > _LARGEST_CACHED:
                os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)

    def write_at(self, position: int, data: Any) -> None:
        remaining = memoryview(data).cast("B")
        self._unflushed += len(remaining)
        if self._will_sync and self._unflushed > _FLUSH_BYTES:
            self._start_flush()
        try:
            self._file.seek(position)
            while remaining and self._error is None:
                remaining = remaining[self._file.write(remaining) :]
        except OSError as error:
            self._error = error

    def read_at(self, position: int, buffer: Any) -> None:
        empty = memoryview(buffer).cast("B")
        self._file.seek(position)
        while empty:
            if not (count := self._file.readinto(empty)):
                raise OSError(0, "it ends too soon")
            empty = empty[count:]

    def write(self, data: Any) -> int:
        self.write_at(self._position, data)
        self._position += len(data)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._position)
        count = self._file.readinto(buffer) or 0
        # Space that HDF5 has set aside but not yet written reads as zeros.
        memoryview(buffer).cast("B")[count:] = bytes(len(buffer) - count)
        self._position += len(buffer)
        return len(buffer)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += os.fstat(self._file.fileno()).st_size
        self._position = offset + (self._position if whence == os.SEEK_CUR else 0)
        return self._position

    def truncate(self, size: int | None = None) -> int:
        size = self._position if size is None else size
        try:
            self._file.truncate(size)
        except OSError as error:
            self._error = self._error or error
        return size

    def close(self) -> None:
        if self._flusher is not None:
            self._flusher.join()
        try:
            self._file.close()
        except OSError as error:  # network file systems report a full disk only now
            self._error = self._error or error
        super().close()
