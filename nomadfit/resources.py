"""The files that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def bundled(folder: str) -> Path:
    """`configs` or `sample_data`: inside the package in a wheel, beside it in a checkout."""
    inside = _PACKAGE / folder
    return inside if inside.is_dir() else _PACKAGE.parent / folder


def sample_file() -> Path:
    """Pions simulated by Geant4 in the `nomad` detector."""
    return bundled("sample_data") / "pions.h5"
