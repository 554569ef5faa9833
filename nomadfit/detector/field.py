"""The field map, from its YAML section."""

import numpy as np

from nomadfit.detector.document import Fault
from nomadfit.detector.grids import Arrays, on_grid, read_axis
from nomadfit.detector.model import FieldMap

_AXES = ("x_cm", "y_cm", "z_cm")
_PLACE = ("field",)
_STRONGEST = 100.0  # T
FIELD_ARRAYS = (*_AXES, "bx_tesla")


def build_field(arrays: Arrays | None) -> FieldMap:
    if arrays is None:
        arrays = {"bx_tesla": np.zeros(())}
    if "bx_tesla" not in arrays:
        raise Fault(_PLACE, "bx_tesla is missing: give it, or leave the field out")
    axes = {
        key: read_axis(arrays, key, _PLACE, 1) if key in arrays else np.zeros(1) for key in _AXES
    }
    bx = on_grid(arrays, "bx_tesla", _PLACE, {key: len(axis) for key, axis in axes.items()})
    if (peak := np.abs(bx).max()) > _STRONGEST:
        raise Fault((*_PLACE, "bx_tesla"), f"the field reaches {peak:g} T: give tesla, not gauss")
    x, y, z = axes.values()
    return FieldMap(x, y, z, bx)
