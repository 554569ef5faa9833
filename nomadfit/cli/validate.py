from collections.abc import Mapping
from typing import Any

import click

from nomadfit.cli import flags, pipe
from nomadfit.cli.messages import printable
from nomadfit.io.options import ImportOptions
from nomadfit.physics.particles import PARTICLES

# These have no defaults of their own, so that a fitted file's options stand unless one is given.
refitting = flags.together(
    flags.geometry,
    click.option(
        "--particle",
        type=click.Choice(list(PARTICLES), case_sensitive=False),
        help="Mass to assume.  [default: that of the file's fit, or else pion]",
    ),
    click.option(
        "--momentum",
        type=float,
        metavar="GEV",
        help="Sets the scattering of tracks that cross no field.",
    ),
    click.option(
        "--sort-hits", is_flag=True, default=None, help="Take each track's hits by rising z."
    ),
)


def fit_changes(given: Mapping[str, Any]) -> dict[str, Any]:
    names = ("particle", "momentum", "sort_hits", "keep_outliers")
    return {name: given[name] for name in names if given.get(name) is not None}


@click.command("validate")
@click.argument("file", required=False)
@click.option("--json", is_flag=True, help="Print the report as JSON, in cm and GeV.")
@click.option("--all-planes", is_flag=True, help="List every plane of a large detector.")
@refitting
@click.option("--keep-outliers", is_flag=True, default=None, help="Use every hit, however far off.")
@flags.importing
@flags.threads
def command(
    file: str | None, json: bool, all_planes: bool, geometry: str | None, **given: Any
) -> None:
    """Say whether to trust a fit, and why.

    Prints statuses, hit flags, the chi2 probability and residuals by plane; with truth, also pulls
    and the momentum resolution. FILE is the output of fit or of a later stage. Hits are fitted
    first, and so is a fitted file if an option changes its fit. The default is the path on the
    pipe, or else fit.h5.

    \b
    Examples:
      nomadfit fit events.h5 | nomadfit validate
      nomadfit validate hits.csv -g aligned.yaml --json > report.json
    """
    from nomadfit.evaluation.validation_text import as_json, as_text
    from nomadfit.pipeline.validating import validate_file

    report = validate_file(
        pipe.input_file(file, "fit.h5"),
        geometry,
        fit_changes(given),
        flags.build(ImportOptions, given),
        flags.job_options(given),
    )
    click.echo(as_json(report) if json else printable(as_text(report, all_planes)))
