"""Reading whole datasets into memory."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

import h5py
import numpy as np

from nomadfit.errors import NomadfitError
from nomadfit.io.hdf5 import reading
from nomadfit.io.header import read_header
from nomadfit.tables import Columns


def read_whole(path: Path, wanted: Sequence[str] | None) -> Columns:
    """The named datasets and all those in the named groups; None is everything."""
    with reading(path) as file:
        read_header(file, str(path))
        if wanted is None:
            return read_datasets(file)
        present, names = dataset_names(file), []
        for choice in [wanted] if isinstance(wanted, str) else wanted:
            found = [name for name in present if f"{name}/".startswith(f"{choice.strip('/')}/")]
            if not found:
                nearest = get_close_matches(choice, present, 1)
                remedy = f"did you mean {nearest[0]}?" if nearest else "`nomadfit info` lists them"
                raise NomadfitError(f"{path}: no column {choice}: {remedy}")
            names += found
        return read_datasets(file, names)


def dataset_names(group: h5py.Group) -> list[str]:
    names: list[str] = []
    group.visititems(lambda n, item: names.append(n) if isinstance(item, h5py.Dataset) else None)
    return names


def read_datasets(group: h5py.Group, names: Sequence[str] | None = None) -> Columns:
    """Datasets by their paths below `group`, with text as text."""
    arrays = {}
    for name in dataset_names(group) if names is None else names:
        item = group[name]
        if item.shape is None:
            continue
        if h5py.check_string_dtype(item.dtype) is None:
            arrays[name] = np.asarray(item[()])
        else:
            arrays[name] = np.asarray(item.asstr("utf-8", "replace")[()], str)
    return arrays
