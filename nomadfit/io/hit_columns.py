"""From the columns of a user's table to nomadfit's: centimetres, plane numbers and sides."""

from collections.abc import Sequence

import numpy as np

from nomadfit.detector.model import Planes
from nomadfit.io.column_names import IDS, Heading, read_as
from nomadfit.io.rows import Rows
from nomadfit.tables import Array, Columns

Z_TOLERANCE = 0.1  # cm
_SAME_Z = 1e-6  # cm


def hit_columns(rows: Rows, heads: Sequence[Heading], planes: Planes) -> Columns:
    """All but the ids, checked."""
    read = read_as(heads)
    columns = {name: values for name, values in rows.columns.items() if name not in IDS}
    for heading in heads:
        if heading.cm_per_unit != 1:
            columns[heading.name] = columns[heading.name].astype(np.float64) * heading.cm_per_unit
    if "plane" in read:
        remedy = f"the detector has planes 0 to {len(planes) - 1}; number them so, or give -g"
        _require_among(rows, "plane", np.arange(len(planes)), "unknown plane {}: " + remedy)
    else:
        columns["plane"] = _planes_at(rows, columns["z"], columns.get("view"), planes)
    columns["plane"] = columns["plane"].astype(np.int32)
    if "side" in read:
        _require_among(rows, "side", np.array([-1, 0, 1]), "side is {}: use -1, 0 or 1")
        columns["side"] = columns["side"].astype(np.int8)
    if "truth_decayed" in read:
        _require_among(rows, "truth_decayed", np.array([0, 1]), "truth_decayed is {}: use 0 or 1")
        columns["truth_decayed"] = columns["truth_decayed"].astype(bool)
    return columns


def _require_among(rows: Rows, name: str, allowed: Array, message: str) -> None:
    values = rows.columns[name]
    if (bad := rows.is_hit & ~np.isin(values, allowed)).any():
        row = int(np.argmax(bad))
        raise rows.error(row, message.format(f"{values[row]:g}"))


def _planes_at(rows: Rows, z: Array, view: Array | None, planes: Planes) -> Array:
    """The nearest plane to each z, of the hit's view if it names one."""
    found = np.zeros(len(z), np.int32)
    views = np.array([name.casefold() for name in planes.view])
    asked = None if view is None else np.array([str(name).strip().casefold() for name in view])
    for name in [None] if asked is None else dict.fromkeys(asked[rows.is_hit].tolist()):
        at = np.flatnonzero(rows.is_hit if name is None else rows.is_hit & (asked == name))
        among = np.arange(len(planes)) if name is None else np.flatnonzero(views == name)
        if not len(among):
            listed = ", ".join(dict.fromkeys(planes.view))[:100]
            raise rows.error(at[0], f"no plane has the view {name!r}: use one of {listed}")
        among = among[np.argsort(planes.z[among])]
        levels = planes.z[among]
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, z[at])
        if (far := ~(np.abs(levels[nearest] - z[at]) <= Z_TOLERANCE)).any():
            row, level = at[far][0], levels[nearest[far][0]]
            raise rows.error(
                row,
                f"no plane at z = {z[row]:g} cm (the nearest is at {level:g}): "
                "check --units, and give your detector with -g",
            )
        gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
        if (shared := (np.minimum(gaps[:-1], gaps[1:]) < _SAME_Z)[nearest]).any():
            remedy = "add a view column, or" if name is None else "they share a view too, so"
            row = at[shared][0]
            raise rows.error(
                row, f"several planes are at z = {z[row]:g} cm: {remedy} give the plane"
            )
        found[at] = among[nearest]
    return found
