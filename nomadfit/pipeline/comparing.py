"""The body of `compare`, and the look at a whole file that `plot` shares with it."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nomadfit.detector.loading import load_detector
from nomadfit.errors import NomadfitError
from nomadfit.evaluation.comparison import check_cut, table_of_methods
from nomadfit.evaluation.comparison_methods import scores_of
from nomadfit.evaluation.comparison_report import Comparison
from nomadfit.evaluation.comparison_tracks import LABEL, TRUTH_USED, TrackNumbers
from nomadfit.io.formats import open_result
from nomadfit.io.options import ImportOptions
from nomadfit.options import BreakOptions, SelectOptions
from nomadfit.physics.particles import PARTICLES
from nomadfit.pipeline.calibrating import calibration_from_file, calibration_from_simulation
from nomadfit.pipeline.executors import open_map
from nomadfit.pipeline.options import JobOptions
from nomadfit.pipeline.plan import Plan, make_plan
from nomadfit.pipeline.progress import progress_bar
from nomadfit.pipeline.request import Request
from nomadfit.pipeline.sampling import read_hits
from nomadfit.pipeline.sources import Sources
from nomadfit.pipeline.validating import fit_options_for
from nomadfit.tables import Batch
from nomadfit.tagging.analysis import require_decays
from nomadfit.tagging.calibration import Calibration
from nomadfit.tagging.tagger import make_tagger

Result = TypeVar("Result")

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StudyRequest:
    """A file of any stage, and how its tracks are to be fitted and scored."""

    path: Path
    geometry: str | None = None
    fit_changes: Mapping[str, Any] = field(default_factory=dict)  # to the file's own FitOptions
    calibration: Path | None = None
    job: JobOptions = field(default_factory=JobOptions)


@dataclass(frozen=True)
class Study:
    request: StudyRequest
    plan: Plan
    sources: Sources

    @property
    def name(self) -> str:
        return self.plan.source.file.name

    def has(self, column: str) -> bool:
        return column in self.plan.source.file.columns

    def require_labels(self, what: str) -> None:
        if not self.has(LABEL):
            raise NomadfitError(
                f"{self.name}: /{LABEL} is missing, and {what} needs to know which tracks decayed: "
                "give labelled tracks, such as those of `nomadfit simulate`"
            )

    def over_chunks(
        self, measure: Callable[[Batch], Result], truth: Iterable[str]
    ) -> Iterator[Result]:
        """A measurement of each chunk's hits, given with those of these columns that exist."""
        source, job = self.plan.source, self.request.job
        present = [name for name in truth if self.has(name)]
        spans = self.plan.spans
        with (
            open_map(job.threads) as map_chunks,
            progress_bar("fit", source.file.n_tracks, job.progress) as advance,
        ):
            results = map_chunks(lambda span: measure(read_hits(source, span, *present)), spans)
            for span, result in zip(spans, results, strict=True):
                advance(len(span.tracks))
                yield result

    def numbers(self) -> TrackNumbers:
        detector, options = self.plan.source.detector, self.plan.fit_options
        measure = partial(TrackNumbers.of, detector=detector, options=options)
        return TrackNumbers.joined(self.over_chunks(measure, TRUTH_USED))

    def strongest_method(self) -> SelectOptions:
        """The default, or a cut that works on any track where that one does not apply."""
        try:
            require_decays(self.plan.source.detector, self.plan.fit_options, SelectOptions())
        except NomadfitError:
            return SelectOptions(method="chi2-fb")
        return SelectOptions()

    def calibration(self, options: SelectOptions) -> Calibration:
        """The one that `select` would use with these options."""
        path, job = self.request.calibration, self.request.job
        if path is None:
            calibration = calibration_from_simulation([self.plan], options, job)
        else:
            calibration, _ = calibration_from_file(path, [self.plan], options, self.sources, job)
        log.info(
            f"calibration: {calibration.n_stable} stable tracks and {calibration.n_decays} decays "
            f"from {path or 'a simulation like the input'}"
        )
        return calibration


@contextmanager
def open_study(request: StudyRequest) -> Iterator[Study]:
    file = open_result(request.path, "run `nomadfit fit` on it first")
    options = fit_options_for(file, request.fit_changes)
    detector = load_detector(request.geometry) if request.geometry else None
    with ExitStack() as stack:
        sources = Sources(stack, request.path, ImportOptions())
        source = sources.open(request.path, detector)
        fitting = Request(fit=options, breakpoints=BreakOptions())
        study = Study(request, make_plan(fitting, source, request.job.chunk_hits), sources)
        yield study
        default = ", the default detector" if source.detector_is_default else ""
        log.info(f"read {file.name}, as {options.particle}s in {source.detector.name}{default}")
        _warn_of_other_particle(study)


def compare_file(request: StudyRequest, options: SelectOptions) -> Comparison:
    """`options` name the method and the rate of the calibrated cut that is checked."""
    with open_study(request) as study:
        study.require_labels("compare")
        calibration = study.calibration(options)
        tagger = make_tagger(calibration, options)
        numbers = study.numbers()
    return Comparison(
        study.name,
        study.plan.fit_options.particle,
        study.plan.source.detector.name,
        table_of_methods(numbers, scores_of(numbers.features, calibration)),
        check_cut(numbers, tagger),
    )


def _warn_of_other_particle(study: Study) -> None:
    column, fitted = "truth/tracks/pdg", study.plan.fit_options.particle
    if not study.has(column):
        return
    blocks = study.plan.source.file.blocks(column)
    codes = {code for block in blocks for code in np.unique(abs(block)).tolist()}
    true = [name for name, particle in PARTICLES.items() if abs(particle.pdg) in codes]
    if true and fitted not in true:
        log.warning(f"{study.name} holds {true[0]}s, not {fitted}s: add --particle {true[0]}")
