from pathlib import Path
from typing import Any

import click

from nomadfit.cli import flags, pipe
from nomadfit.cli.validate import fit_changes, refitting
from nomadfit.io.options import ImportOptions


@click.command("align")
@click.argument("file", required=False)
@click.option("--no-rotations", is_flag=True, help="Solve for the offsets alone.")
@refitting
@flags.importing
@flags.output("aligned.yaml", folder=False)
@flags.threads
def command(
    file: str | None, output: str, geometry: str | None, no_rotations: bool, **given: Any
) -> None:
    """Find the planes' offsets and rotations about z, and write the corrected detector.

    Movements that tracks cannot see are held fixed and named. FILE holds hits, fitted or not: HDF5,
    CSV, TSV or ROOT, or - for a CSV on stdin. The default is the path on the pipe, or else
    events.h5.

    \b
    Examples:
      nomadfit align hits.csv -g detector.yaml -o aligned.yaml
      nomadfit align events.h5 --particle muon --no-rotations
      nomadfit validate hits.csv -g aligned.yaml
    """
    from nomadfit.pipeline.aligning import align_file

    align_file(
        pipe.input_file(file, "events.h5"),
        Path(output),
        geometry,
        fit_changes(given),
        not no_rotations,
        flags.build(ImportOptions, given),
        flags.job_options(given),
    )
    pipe.print_paths([Path(output)])
