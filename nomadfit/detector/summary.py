"""A detector in a few lines, with the totals that show up a wrong unit."""

from collections import Counter

import numpy as np

from nomadfit.detector.document import shorten
from nomadfit.detector.model import DensityMap, Detector, Drift, FieldMap, Floats, Planes

_MICRONS = 1e4
_MOST_LISTED = 8


def describe(detector: Detector) -> str:
    planes = detector.planes
    rows = {
        "detector": shorten(detector.name, 80),
        "planes": f"{len(planes)}, at z = {_span(planes.z)} cm",
        "views": _views(planes),
        "half size": _half_size(planes),
        "resolution": _resolution(planes),
        "efficiency": f"{_span(100 * planes.efficiency)} %",
        "offsets": f"{_span(_MICRONS * planes.offset)} um" if planes.offset.any() else "none",
        "drift": _drift(detector.drift),
        "field": _field(detector.field) if detector.has_field else "none",
        "material": _material(detector.density) if detector.has_material else "none",
    }
    return "\n".join(f"{label:<12}{text}" for label, text in rows.items())


def _span(values: Floats) -> str:
    low, high = f"{values.min():.5g}", f"{values.max():.5g}"
    return low if low == high else f"{low} to {high}"


def _listed(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def _views(planes: Planes) -> str:
    views = np.array(planes.view)
    return _listed(
        [
            f"{count} {shorten(view) or 'unnamed'} at "
            f"{_span(np.degrees(planes.stereo[views == view]))} deg"
            for view, count in Counter(planes.view).items()
        ]
    )


def _half_size(planes: Planes) -> str:
    if np.isinf(planes.half_size).all():
        return "unlimited"
    return f"{_span(planes.half_size[:, 0])} cm in x, {_span(planes.half_size[:, 1])} cm in y"


def _resolution(planes: Planes) -> str:
    text = f"{_span(_MICRONS * planes.resolution)} um"
    if planes.resolution_slope.any():
        text += (
            f", and in quadrature {_span(_MICRONS * planes.resolution_slope)} um times the slope"
        )
    return text


def _drift(drift: Drift) -> str:
    if not drift.velocity:
        return "none"
    return (
        f"{drift.velocity:g} cm/ns, wires {drift.wire_pitch:g} cm apart, "
        f"trigger jitter {drift.trigger_jitter:g} ns"
    )


def _field(field: FieldMap) -> str:
    nx, ny, nz = field.bx.shape
    if field.bx.size == 1:
        form = "uniform"
    elif nx == ny == 1:
        form = f"a table of {nz} points along z"
    else:
        form = f"a grid of {nx} x {ny} x {nz} points"
    return f"Bx = {_span(field.bx)} T, {form}"


def _material(density: DensityMap) -> str:
    nx, ny, nz = density.material.shape
    if np.isinf(density.x_edges[0]) and np.isinf(density.y_edges[0]):
        form = f"{np.count_nonzero(density.density)} slabs"
    else:
        form = f"{nx} x {ny} x {nz} boxes"
    used = [density.materials[index].name for index in np.unique(density.material) if index >= 0]
    # Vacuum, with index -1, takes the last entry.
    x0 = np.array([*(material.radiation_length for material in density.materials), np.inf])
    grammage = density.density * np.diff(density.z_edges)
    return (
        f"{form} of {_listed(used)}: {_span(grammage.sum(axis=2))} g/cm2 and "
        f"{_span((grammage / x0[density.material]).sum(axis=2))} X0 along z"
    )
