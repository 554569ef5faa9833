"""The files that a command reads and writes, checked before any work."""

from collections.abc import Sequence
from pathlib import Path

from nomadfit.errors import NomadfitError
from nomadfit.inputs.sources import require_no_import_options
from nomadfit.io.atomic import writing
from nomadfit.io.formats import format_of, name_of
from nomadfit.io.options import ImportOptions
from nomadfit.jobs import outputs
from nomadfit.reconstruction.chain import STAGES, Chain
from nomadfit.tagging.tagger import needs_calibration


def check_inputs(asked: Chain, paths: Sequence[Path], importing: ImportOptions) -> None:
    if not paths:
        raise NomadfitError("no input was given: name at least one file")
    for path in paths:
        require_no_import_options(path, importing)
        if format_of(path) != "hdf5" and asked.fit is None:
            raise NomadfitError(
                f"{name_of(path)}: not an HDF5 file of nomadfit's: run `nomadfit fit` on it first"
            )


def targets_for(asked: Chain, paths: Sequence[Path], output: Path, in_folder: bool) -> list[Path]:
    if str(output) == "-":
        raise NomadfitError("HDF5 cannot go to stdout: give -o a file; its path goes down the pipe")
    if not in_folder:
        return [output]
    targets = outputs.targets_in(output, paths, STAGES[asked.stages[-1]], STAGES.values())
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
    return targets


def check_calibration_paths(
    given: Path | None, saved: Path | None, inputs: Sequence[Path], targets: Sequence[Path]
) -> None:
    if saved and saved.resolve() in {path.resolve() for path in (*inputs, *targets)}:
        raise NomadfitError(f"{saved}: also an input or output: save the calibration elsewhere")
    if given and given.resolve() in {path.resolve() for path in targets}:
        raise NomadfitError(f"{given}: the output would replace the calibration: give -o another")


def calibrated_on(asked: Chain, calibration: Path | None, paths: Sequence[Path]) -> Sequence[Path]:
    """The files that the census and the calibration depend on."""
    counted = list(paths) if asked.is_mixed else []
    if asked.select is None or not needs_calibration(asked.select):
        return counted
    return [calibration, *counted] if calibration else paths
