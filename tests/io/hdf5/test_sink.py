"""The bytes under an output."""

import errno
import os

import numpy as np
import pytest

from nomadfit.io.hdf5 import sink


def test_a_file_too_large_to_cache_is_written_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(sink, "_FLUSH_BYTES", 1000)
    monkeypatch.setattr(sink, "_LARGEST_CACHED", 0)
    path, columns = tmp_path / "file", np.random.default_rng(0).bytes(3 * 30_000)
    path.touch()
    with sink.Sink(path, will_sync=True) as file:
        file.reserve(0, len(columns))
        for start in np.arange(0, len(columns), 300).reshape(3, -1).T.ravel().tolist():
            file.write_at(start, columns[start : start + 300])
    file.check()
    assert path.read_bytes() == columns


def test_a_disk_that_fails_in_the_background_is_reported(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.EIO, "lost")

    monkeypatch.setattr(sink, "_FLUSH_BYTES", 10)
    monkeypatch.setattr(os, "fsync", fail)
    (path := tmp_path / "file").touch()
    with sink.Sink(path, will_sync=True) as file:
        file.write_at(0, bytes(100))
    with pytest.raises(OSError, match="lost"):
        file.check()
