"""Carrying the rest of an input into an output: the user's columns, groups and attributes."""

import logging
from collections.abc import Collection, Mapping

import h5py

from nomadfit.io.hdf5 import reading
from nomadfit.io.header import ATTRIBUTES
from nomadfit.io.reader import TrackFile
from nomadfit.io.writer import TrackWriter, label
from nomadfit.tables import BREAK_TABLES, HIT_TABLES, TRACK_TABLES

_TABLE_GROUPS = ("truth", *TRACK_TABLES, *HIT_TABLES, *BREAK_TABLES)
_COPY_ROWS = 1 << 16

log = logging.getLogger(__name__)


def carry_over(
    source: TrackFile,
    writer: TrackWriter,
    streamed: Collection[str],
    dropped: Collection[str],
    renamed: Mapping[str, str],
) -> None:
    """Copy all but the `dropped` columns, and only the attributes of the `streamed` ones."""

    def carry(group: h5py.Group, prefix: str) -> None:
        for key, item in group.items():
            name = prefix + key
            if item is None or name in dropped:
                continue
            if name in streamed:
                _copy_attributes(item, writer.file[name])
            elif name in _TABLE_GROUPS and isinstance(item, h5py.Group):
                if not len(item) or any(f"{name}/{child}" not in dropped for child in item):
                    _copy_attributes(item, writer.file.require_group(name))
                    carry(item, f"{name}/")
            else:
                _copy(item, writer.file, _unused(writer.file, renamed.get(name, name)))
                writer.check()

    with reading(source.path, source.name) as file:
        carry(file, "")
        for key in file.attrs:
            own = key in ("version", "history") and "nomadfit_layout" not in file.attrs
            if own or key not in ATTRIBUTES:
                _copy_attribute(file, key, writer.file, f"input_{key}" if own else key)


def _unused(file: h5py.File, name: str) -> str:
    while name in file:
        name += "_"
    return name


def _copy(item: h5py.HLObject, file: h5py.File, name: str) -> None:
    if isinstance(item, h5py.Dataset) and item.ndim and (item.is_virtual or item.external):
        # HDF5 would copy only the pointers to other files, and an output must stand alone.
        copy = file.create_dataset(name, item.shape, item.dtype)
        for start in range(0, len(item), _COPY_ROWS):
            copy[start : start + _COPY_ROWS] = item[start : start + _COPY_ROWS]
        _copy_attributes(item, copy)
    else:
        file.copy(item, name, expand_soft=True, expand_external=True)
    copy = file[name]
    if isinstance(copy, h5py.Dataset):
        label(copy, name)
    elif isinstance(copy, h5py.Group):
        copy.visititems(lambda _, x: label(x, x.name) if isinstance(x, h5py.Dataset) else None)


def _copy_attributes(source: h5py.HLObject, target: h5py.HLObject) -> None:
    for key in source.attrs:
        if key not in target.attrs:
            _copy_attribute(source, key, target, key)


def _copy_attribute(source: h5py.HLObject, key: str, target: h5py.HLObject, name: str) -> None:
    try:
        target.attrs.create(name, source.attrs[key], dtype=source.attrs.get_id(key).dtype)
    except (TypeError, ValueError, OSError, RuntimeError):
        log.warning(f"the attribute {key} of {source.name} is of a kind that cannot be copied")
