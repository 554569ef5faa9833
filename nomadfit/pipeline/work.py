"""The work on one span of a file. The same function runs on a thread or a cluster's worker."""

from dataclasses import dataclass

from nomadfit import stages
from nomadfit.detector.model import Detector
from nomadfit.evaluation.summary import Summary
from nomadfit.io.checks import check_hits
from nomadfit.io.reader import TrackFile
from nomadfit.io.spans import Span, read_span
from nomadfit.options import BreakOptions, FitOptions
from nomadfit.tables import Batch, Columns
from nomadfit.tagging.tagger import Tagger


@dataclass(frozen=True, eq=False)
class Work:
    command: str
    file: TrackFile
    read: tuple[str, ...]
    streamed: tuple[str, ...]
    detector: Detector
    fit_options: FitOptions
    break_options: BreakOptions | None
    tagger: Tagger | None

    def __call__(self, span: Span) -> tuple[Columns, Summary]:
        """The columns to write for this span, and what to say about them."""
        batch = read_span(self.file, span, self.read)
        check_hits(batch, len(self.detector.planes), self.detector.name, self.file.name)
        new = self._compute(batch.without_truth())
        kept = {name: batch[name] for name in self.streamed}
        return kept | new, Summary.of(batch.with_columns(new))

    def _compute(self, batch: Batch) -> Columns:
        detector, fitting = self.detector, self.fit_options
        if self.command == "fit":
            return stages.fit(batch, detector, fitting)
        assert self.break_options is not None
        if self.command == "breakpoints":
            return stages.breakpoints(batch, detector, fitting, self.break_options)
        assert self.tagger is not None
        if self.command == "select":
            return stages.select(batch, detector, fitting, self.tagger)
        return stages.run(batch, detector, fitting, self.break_options, self.tagger)
