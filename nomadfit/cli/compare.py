from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nomadfit.cli import flags, pipe
from nomadfit.cli.messages import printable
from nomadfit.cli.validate import fit_changes, refitting
from nomadfit.options import METHODS, VERSUS, SelectOptions

if TYPE_CHECKING:
    from nomadfit.pipeline.comparing import StudyRequest

fitting = flags.together(
    refitting,
    click.option(
        "--keep-outliers", is_flag=True, default=None, help="Use every hit, however far off."
    ),
    flags.threads,
)
calibration = click.option(
    "--calibration",
    metavar="FILE",
    help="Labelled tracks or a saved calibration.  [default: simulate tracks like the input]",
)


def study_request(file: str | None, given: Mapping[str, Any]) -> StudyRequest:
    from nomadfit.pipeline.comparing import StudyRequest

    return StudyRequest(
        geometry=given["geometry"],
        fit_changes=fit_changes(given),
        calibration=Path(given["calibration"]) if given.get("calibration") else None,
        job=flags.job_options(given),
        path=pipe.input_file(file, "selected.h5"),
    )


@click.command("compare")
@click.argument("file", required=False)
@calibration
@click.option(
    "--cut-fpr",
    type=float,
    metavar="RATE",
    default=SelectOptions.cut_fpr,
    show_default=True,
    help="The rate of the calibrated cut that is checked in bins.",
)
@flags.choice("--method", values=METHODS, default=SelectOptions.method, help="That cut's score.")
@flags.choice(
    "--versus",
    values=VERSUS,
    default=SelectOptions.versus,
    help="The D value of --method likelihood.",
)
@fitting
@click.option("--json", "as_json", is_flag=True, help="Print JSON for scripts.")
def command(file: str | None, as_json: bool, **given: Any) -> None:
    """Compare the tagging methods on labelled tracks.

    Prints each method's efficiency at 10%, 1% and 0.1% false positives and its decay-point
    resolution, and then the rate that a calibrated cut reaches by track length and momentum.

    FILE is HDF5 of any stage, with truth. The default is the path on the pipe, or else selected.h5.

    \b
    Examples:
      nomadfit simulate -n 20000 --decay-fraction 0.2 | nomadfit compare
      nomadfit compare kaons.h5 --particle kaon --cut-fpr 0.01 --json
    """
    import json

    from nomadfit.pipeline.comparing import compare_file

    options = flags.build(SelectOptions, given)
    comparison = compare_file(study_request(file, given), options)
    if as_json:
        click.echo(json.dumps(comparison.as_data(), indent=2, allow_nan=False))
    else:
        click.echo(printable(comparison.as_text()))
