"""The Python interface, which the commands call.

Bad input raises `NomadfitError`. Summaries and warnings go to the logger named "nomadfit".
Heavy modules are imported where they are used, so that reading a result never loads the compiler.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nomadfit.errors import NomadfitError as NomadfitError
from nomadfit.io.options import ImportOptions
from nomadfit.options import BreakOptions, FitOptions, SelectOptions
from nomadfit.pipeline.options import JobOptions
from nomadfit.simulation.options import SimulationOptions

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

PathLike = str | os.PathLike[str]
Inputs = PathLike | Sequence[PathLike]


def simulate(
    tracks: int,
    output: PathLike = "events.h5",
    options: SimulationOptions | None = None,
    *,
    detector: PathLike = "nomad",
    job: JobOptions | None = None,
) -> Path:
    """Simulate tracks with their truth, and return the path written."""
    from nomadfit.pipeline.simulating import simulate_file

    options, job = options or SimulationOptions(), job or JobOptions()
    return simulate_file(tracks, Path(output), os.fspath(detector), options, job)


def fit(
    inputs: Inputs,
    output: PathLike = "fit.h5",
    options: FitOptions | None = None,
    *,
    detector: PathLike | None = None,
    importing: ImportOptions | None = None,
    job: JobOptions | None = None,
) -> list[Path]:
    """Fit the tracks of HDF5, CSV or ROOT files, and return the paths written.

    With several inputs, `output` is a folder. `detector`, a name or a YAML file, overrides theirs.
    """
    return _process(
        inputs,
        output,
        job,
        fit=options or FitOptions(),
        geometry=None if detector is None else os.fspath(detector),
        importing=importing or ImportOptions(),
    )


def find_breakpoints(
    inputs: Inputs,
    output: PathLike = "breakpoints.h5",
    options: BreakOptions | None = None,
    *,
    job: JobOptions | None = None,
) -> list[Path]:
    """Test for a break at every hit of fitted tracks, and return the paths written."""
    return _process(inputs, output, job, breakpoints=options or BreakOptions())


def select(
    inputs: Inputs,
    output: PathLike = "selected.h5",
    options: SelectOptions | None = None,
    *,
    calibration: PathLike | None = None,
    save_calibration: PathLike | None = None,
    job: JobOptions | None = None,
) -> list[Path]:
    """Tag decays in the outputs of `find_breakpoints`, and return the paths written.

    `calibration` is a labelled file or a saved calibration. Without it, one is simulated.
    """
    return _process(
        inputs,
        output,
        job,
        select=options or SelectOptions(),
        calibration=_optional_path(calibration),
        save_calibration=_optional_path(save_calibration),
    )


def run(
    inputs: Inputs,
    output: PathLike = "selected.h5",
    *,
    fit_options: FitOptions | None = None,
    break_options: BreakOptions | None = None,
    select_options: SelectOptions | None = None,
    detector: PathLike | None = None,
    importing: ImportOptions | None = None,
    calibration: PathLike | None = None,
    save_calibration: PathLike | None = None,
    job: JobOptions | None = None,
) -> list[Path]:
    """`fit`, `find_breakpoints` and `select` in one pass. Returns the paths written."""
    return _process(
        inputs,
        output,
        job,
        fit=fit_options or FitOptions(),
        breakpoints=break_options or BreakOptions(),
        select=select_options or SelectOptions(),
        geometry=None if detector is None else os.fspath(detector),
        importing=importing or ImportOptions(),
        calibration=_optional_path(calibration),
        save_calibration=_optional_path(save_calibration),
    )


def dump(
    file: PathLike,
    output: PathLike | None = None,
    *,
    table: str = "tracks",
    columns: Sequence[str] | None = None,
    tagged: bool = False,
    format: str | None = None,
    force: bool = False,
) -> None:
    """Write one table as CSV, JSON lines or ROOT: to `output`, or else as text to stdout."""
    from nomadfit.pipeline.dumping import dump_table

    target = sys.stdout if output is None else Path(output)
    dump_table(Path(file), target, table, columns, tagged, format, force)


def read(file: PathLike, columns: Sequence[str] | None = None) -> dict[str, NDArray[Any]]:
    """A file's datasets in memory, by path. `columns` names datasets or groups; None is all."""
    from nomadfit.io.whole import read_whole

    return read_whole(Path(file), columns)


def fit_arrays(
    n_hits: ArrayLike,
    plane: ArrayLike,
    position: ArrayLike,
    *,
    side: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    detector: PathLike = "nomad",
    options: FitOptions | None = None,
) -> dict[str, NDArray[Any]]:
    """Fit tracks held in memory, on one thread. Returns the columns that `fit` would write.

    `n_hits` has one entry a track, and cuts up the others, which have one entry a hit.
    """
    from nomadfit.pipeline.in_memory import fit_in_memory

    hits = {"plane": plane, "position": position, "side": side, "sigma": sigma}
    given = {name: values for name, values in hits.items() if values is not None}
    return fit_in_memory(n_hits, given, os.fspath(detector), options or FitOptions())


def _process(inputs: Inputs, output: PathLike, job: JobOptions | None, **asked: Any) -> list[Path]:
    from nomadfit.pipeline.driver import process
    from nomadfit.pipeline.request import Request

    paths = [Path(inputs)] if isinstance(inputs, str | os.PathLike) else list(map(Path, inputs))
    return process(Request(**asked), paths, os.fspath(output), job or JobOptions())


def _optional_path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)
