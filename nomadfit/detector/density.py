"""The density map, from slabs or a grid in the YAML."""

from difflib import get_close_matches
from typing import Any

import numpy as np

from nomadfit.detector import limits
from nomadfit.detector.document import Fault, Place, canonical, shorten
from nomadfit.detector.grids import Arrays, on_grid, read_axis, require_size
from nomadfit.detector.model import DensityMap, Floats, Material
from nomadfit.detector.repeats import expand, shifted
from nomadfit.detector.schema import DensityGridSection, MaterialSection, SlabSection

VACUUM = -1
_EDGES = ("x_edges_cm", "y_edges_cm", "z_edges_cm")
_PLACE = ("density",)
DENSITY_ARRAYS = (*_EDGES, "material_index", "density_g_cm3")


def build_materials(sections: dict[str, MaterialSection]) -> tuple[Material, ...]:
    if len(sections) > limits.MATERIALS:
        raise Fault(("materials",), f"more than {limits.MATERIALS} materials: merge like ones")
    return tuple(
        Material(name, each.density_g_cm3, each.x0_g_cm2, each.z_over_a, each.excitation_ev)
        for name, each in sections.items()
    )


def build_slabs(items: list[Any], materials: tuple[Material, ...]) -> DensityMap:
    indices = _indices_by_name(materials)
    slabs = []
    for slab, shift, place in expand(items, SlabSection, _PLACE, limits.SLABS):
        front, back = (shifted(z, shift) for z in slab.z_cm)
        if not front < back:
            raise Fault((*place, "z_cm"), "the slab has no thickness: give the smaller z first")
        index = _look_up(slab.material, indices, (*place, "material"))
        density = materials[index].density if slab.density_g_cm3 is None else slab.density_g_cm3
        slabs.append((front, back, index, density, place))
    slabs.sort(key=lambda slab: slab[0])
    if not slabs:
        return _map([_everywhere()] * 3, materials, np.full((1, 1, 1), VACUUM), np.zeros((1, 1, 1)))

    edges, boxes = [slabs[0][0]], []
    for front, back, index, density, place in slabs:
        if front < edges[-1]:
            raise Fault(
                (*place, "z_cm"),
                f"the slab from {front:g} to {back:g} cm overlaps one that ends at "
                f"{edges[-1]:g} cm: move or shorten one of them",
            )
        if front > edges[-1]:
            edges.append(front)
            boxes.append((VACUUM, 0.0))
        edges.append(back)
        boxes.append((index, density))
    indices_along_z, densities = np.array(boxes).T.reshape(2, 1, 1, -1)
    all_edges = [_everywhere(), _everywhere(), np.array(edges)]
    return _map(all_edges, materials, indices_along_z, densities)


def build_density_grid(
    section: DensityGridSection, arrays: Arrays, materials: tuple[Material, ...]
) -> DensityMap:
    if "z_edges_cm" not in arrays:
        raise Fault(_PLACE, "z_edges_cm is missing: give the faces of the boxes along z")
    edges = [
        read_axis(arrays, key, _PLACE, 2) if key in arrays else _everywhere() for key in _EDGES
    ]
    sizes = {key: len(axis) - 1 for key, axis in zip(_EDGES, edges, strict=True)}
    require_size(list(sizes.values()), _PLACE)

    indices = _indices_by_name(materials)
    listed = [_look_up(name, indices, (*_PLACE, "material")) for name in section.material]
    if "material_index" in arrays:
        choice = on_grid(arrays, "material_index", _PLACE, sizes)
        if not np.all((choice == np.round(choice)) & (choice >= VACUUM) & (choice < len(listed))):
            raise Fault(
                (*_PLACE, "material_index"),
                f"material_index is out of range: give 0 to {len(listed) - 1}, or -1 for none",
            )
    elif len(listed) == 1:
        choice = np.zeros(tuple(sizes.values()))
    else:
        raise Fault((*_PLACE, "material"), "name one material, or add material_index")
    # VACUUM, being -1, picks the entry added at the end.
    material = np.array([*listed, VACUUM])[choice.astype(int)]

    density = np.array([*(each.density for each in materials), 0.0])[material]
    if "density_g_cm3" in arrays:
        density = on_grid(arrays, "density_g_cm3", _PLACE, sizes)
        if density.min() < 0 or density.max() > 100:
            raise Fault(
                (*_PLACE, "density_g_cm3"), "a density is out of range: give 0 to 100 g/cm3"
            )
    return _map(edges, materials, material, density)


def _map(
    edges: list[Floats], materials: tuple[Material, ...], material: Any, density: Floats
) -> DensityMap:
    empty = (material == VACUUM) | (density == 0)
    x_edges, y_edges, z_edges = edges
    material = np.where(empty, VACUUM, material).astype(np.int32)
    return DensityMap(x_edges, y_edges, z_edges, materials, material, np.where(empty, 0.0, density))


def _everywhere() -> Floats:
    return np.array([-np.inf, np.inf])


def _indices_by_name(materials: tuple[Material, ...]) -> dict[str, int]:
    return {material.name: index for index, material in enumerate(materials)}


def _look_up(name: str, indices: dict[str, int], place: Place) -> int:
    if (key := canonical(name)) in indices:
        return indices[key]
    nearest = get_close_matches(key, indices, n=1)
    remedy = f"did you mean {nearest[0]}?" if nearest else "define it under `materials`"
    raise Fault(place, f"unknown material {shorten(name)!r}: {remedy}")
