"""The body of `validate`."""

import logging
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from nomadfit.detector.loading import load_detector
from nomadfit.errors import NomadfitError
from nomadfit.evaluation.validation import FIT_COLUMNS, TRUTH_SHAPES, Validation
from nomadfit.evaluation.validation_verdict import verdict_of
from nomadfit.io.options import ImportOptions
from nomadfit.io.reader import TrackFile
from nomadfit.io.spans import Span
from nomadfit.options import FitOptions
from nomadfit.pipeline.executors import open_map
from nomadfit.pipeline.options import JobOptions
from nomadfit.pipeline.plan import spans_to_fit
from nomadfit.pipeline.progress import progress_bar
from nomadfit.pipeline.request import stored_options
from nomadfit.pipeline.sampling import read_hits
from nomadfit.pipeline.sources import Source, Sources, require_no_import_options
from nomadfit.tables import Batch

log = logging.getLogger(__name__)


def validate_file(
    path: Path,
    geometry: str | None,
    changes: Mapping[str, Any],
    importing: ImportOptions,
    job: JobOptions,
) -> dict[str, Any]:
    """The report on a file's own fit, or on a new one if it has none or something is changed."""
    beside = Path(tempfile.gettempdir()) / "nomadfit-validate"
    with open_input(path, geometry, importing, beside) as source, open_map(job.threads) as mapped:
        file = source.file
        options = fit_options_for(file, changes)
        refit = geometry is not None or file.header.step("fit") is None
        refit = refit or options != fit_options_for(file, {})
        if not refit and (missing := [name for name in FIT_COLUMNS if name not in file.columns]):
            raise NomadfitError(
                f"{file.name}: /{missing[0]} is missing or cut short: run `nomadfit fit` again"
            )
        work = partial(_fitted, source, _truth_columns(file), options if refit else None)
        validation = Validation(source.detector, options.particle)
        with progress_bar("validate", file.n_tracks, job.progress) as advance:
            for batch in mapped(work, spans_to_fit(source, job.chunk_hits)):
                validation.add(batch)
                advance(len(batch))
    report = {"file": file.name, "fitted_now": refit} | validation.report()
    return report | {"verdict": verdict_of(report)}


@contextmanager
def open_input(
    path: Path, geometry: str | None, importing: ImportOptions, beside: Path
) -> Iterator[Source]:
    """One input of any format. A table is converted to a hidden file next to `beside`."""
    require_no_import_options(path, importing)
    detector = load_detector(geometry) if geometry else None
    with ExitStack() as stack:
        source = Sources(stack, beside, importing).open(path, detector)
        if source.detector_is_default:
            log.info(
                f"{source.file.name} has no detector, so the default, {source.detector.name}, "
                "is used: give yours with -g"
            )
        yield source


def fit_options_for(file: TrackFile, changes: Mapping[str, Any]) -> FitOptions:
    """Those of the file's own fit, if it has one, with these fields changed."""
    step = file.header.step("fit")
    options = stored_options(FitOptions, step, file.name) if step else FitOptions()
    return replace(options, states=False, extrapolate_to=(), **changes)


def _truth_columns(file: TrackFile) -> list[str]:
    names = []
    for name, shape in TRUTH_SHAPES.items():
        if stored := file.columns.get(name):
            if stored.shape[1:] == shape and stored.dtype.kind in "biuf":
                names.append(name)
            else:
                numbers = f"{shape[0]} numbers" if shape else "one number"
                log.warning(f"{file.name}: /{name} is not {numbers} a track, so it is not used")
    return names


def _fitted(source: Source, truth: list[str], options: FitOptions | None, span: Span) -> Batch:
    if options is None:
        return read_hits(source, span, *truth, *FIT_COLUMNS)
    from nomadfit import stages

    batch = read_hits(source, span, *truth)
    return batch.with_columns(stages.fit(batch.without_truth(), source.detector, options))
