"""Reading a detector from its name, its YAML file, or the YAML stored in a result file."""

import os
from pathlib import Path

from nomadfit.detector import limits
from nomadfit.detector.density import (
    DENSITY_ARRAYS,
    build_density_grid,
    build_materials,
    build_slabs,
)
from nomadfit.detector.document import Document, Fault, read_document
from nomadfit.detector.field import FIELD_ARRAYS, build_field
from nomadfit.detector.grids import Arrays, inline, read_arrays
from nomadfit.detector.model import Detector, Drift
from nomadfit.detector.planes import build_planes
from nomadfit.detector.schema import DensityGridSection, DetectorSection, validated
from nomadfit.detector.writing import to_yaml
from nomadfit.errors import NomadfitError
from nomadfit.resources import bundled
from nomadfit.text import open_text

_QUICK_TO_PARSE = 5_000  # numbers; a longer inline grid is packed for storage
_UNNAMED = "unnamed"


def bundled_detectors() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("configs").glob("*.yaml"))}


def load_detector(name_or_path: str | os.PathLike[str]) -> Detector:
    """A bundled detector by its bare name, such as "nomad", or else a YAML file."""
    source, known = os.fspath(name_or_path), bundled_detectors()
    path = known.get(source.lower(), Path(source))
    try:
        with path.open("rb") as binary, open_text(binary, source, replace=True) as stream:
            # A comment in a legacy code page does no harm; a value in one is refused later.
            text = stream.read(limits.YAML_CHARACTERS + 1)
    except OSError as error:
        raise NomadfitError(
            f"cannot read the detector {source} ({error.strerror}): give a YAML file or one of "
            f"{', '.join(known)}"
        ) from None
    return _read(text, source, path)


def parse_detector(text: str, source: str) -> Detector:
    """A detector from text that may come from anyone, and so may not name files."""
    return _read(text, source, None)


def _read(text: str, source: str, path: Path | None) -> Detector:
    document = read_document(text, source)
    try:
        return _build(document, text, path)
    except Fault as fault:
        raise document.error(fault) from None


def _build(document: Document, text: str, path: Path | None) -> Detector:
    if not isinstance(document.tree, dict):
        raise Fault((), "this is not a detector: give YAML with a list of `planes`")
    top = validated(DetectorSection, document.tree, ())
    folder = path.parent if path else None
    planes, materials = build_planes(top), build_materials(top.materials)

    grids: dict[str, Arrays] = {}
    if top.field is not None:
        grids["field"] = read_arrays(top.field, FIELD_ARRAYS, ("field",), folder)
    if isinstance(top.density, dict):
        section = validated(DensityGridSection, top.density, ("density",))
        grids["density"] = read_arrays(section, DENSITY_ARRAYS, ("density",), folder)
        density = build_density_grid(section, grids["density"], materials)
    elif isinstance(top.density, str):
        raise Fault(("density",), "give a list of slabs or a grid, or leave the density out")
    else:
        density = build_slabs(top.density or [], materials)

    drift = Drift()
    if top.drift is not None:
        drift = Drift(
            top.drift.velocity_cm_ns, top.drift.wire_pitch_cm, top.drift.trigger_jitter_ns
        )
    field = build_field(grids.get("field"))
    name = top.name or (path.stem if path else _UNNAMED)
    return Detector(name, planes, drift, field, density, _standing_alone(document, text, grids))


def _standing_alone(document: Document, text: str, grids: dict[str, Arrays]) -> str:
    """The text as written, with its comments, unless a grid has to be brought in or packed."""
    tree = dict(document.tree)
    rewritten = False
    for name, arrays in grids.items():
        listed = sum(a.size for key, a in arrays.items() if isinstance(tree[name].get(key), list))
        if tree[name].get("file") is not None or listed > _QUICK_TO_PARSE:
            kept = {key: value for key, value in tree[name].items() if key != "file"}
            tree[name] = kept | {key: inline(array) for key, array in arrays.items()}
            rewritten = True
    return to_yaml(tree) if rewritten else text
