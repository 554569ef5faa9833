"""The bodies of `plot`: from a file to the numbers of each picture."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nomadfit import stages
from nomadfit.detector.loading import parse_detector
from nomadfit.errors import NomadfitError
from nomadfit.evaluation.comparison import misses_of
from nomadfit.evaluation.comparison_methods import scores_of
from nomadfit.evaluation.comparison_tracks import LABEL
from nomadfit.evaluation.validation import TRUTH_SHAPES, Validation
from nomadfit.pipeline.comparing import Study, StudyRequest, open_study
from nomadfit.pipeline.describing import detector_text
from nomadfit.pipeline.executors import announce_compiling
from nomadfit.pipeline.track_choice import ByScore, chosen_track
from nomadfit.plots import style
from nomadfit.plots.detector import draw_detector
from nomadfit.plots.location import LOCATED, draw_location
from nomadfit.plots.pulls import draw_pulls, pull_counts
from nomadfit.plots.roc import draw_roc
from nomadfit.plots.saving import check_replaceable_picture, save_picture
from nomadfit.plots.statistics import draw_statistics
from nomadfit.plots.track import draw_track
from nomadfit.plots.track_columns import shown_track
from nomadfit.tables import Batch

_FEWEST_STABLE = 2  # for a curve to have two ends


def write_picture(draw: Callable[[], Figure], output: Path, dpi: int, force: bool) -> Path:
    check_replaceable_picture(output, force)
    announce_compiling()
    with style.talk_style():
        save_picture(draw(), output, dpi, force)
    return output


def track_figure(request: StudyRequest, choice: int | ByScore) -> Figure:
    with open_study(request) as study:
        track = chosen_track(study, choice)
        shown = shown_track(track, study.plan.source.detector, study.plan.fit_options)
    return draw_track(shown, _source(study))


def statistics_figure(request: StudyRequest) -> Figure:
    with open_study(request) as study:
        numbers = study.numbers()
    return draw_statistics(numbers, f"Breakpoint statistics of {_source(study)}")


def roc_figure(request: StudyRequest) -> Figure:
    with open_study(request) as study:
        _require_both_classes(study, "a ROC curve")
        calibration, numbers = study.calibration(study.strongest_method()), study.numbers()
    scores = scores_of(numbers.features, calibration)
    return draw_roc(scores, numbers.decayed, f"Tagging decays in {_source(study)}")


def location_figure(request: StudyRequest) -> Figure:
    with open_study(request) as study:
        _require_both_classes(study, "this plot", fewest_stable=0)
        calibration, numbers = study.calibration(study.strongest_method()), study.numbers()
        scores = scores_of(numbers.features, calibration, LOCATED)
        misses = {name: misses_of(numbers, name, score) for name, score in scores.items()}
        misses = {name: pair for name, pair in misses.items() if len(pair[0])}
        if not misses:
            raise NomadfitError(
                f"{study.name}: no decay has both a fit and a true place in /truth/breaks: "
                "give labelled tracks, such as those of `nomadfit simulate`"
            )
    return draw_location(misses, f"Placing the decays of {_source(study)}")


def pulls_figure(request: StudyRequest) -> Figure:
    with open_study(request) as study:
        validation = Validation(study.plan.source.detector, study.plan.fit_options.particle)
        counts = np.zeros((), int)
        for batch in study.over_chunks(partial(_fitted, study), TRUTH_SHAPES):
            validation.add(batch)
            counts = counts + pull_counts(batch)
        report = validation.report()
        if not report["chi2"]["tracks"]:
            raise NomadfitError(
                f"{study.name}: no stable track has a fit, so there are no pulls: "
                "`nomadfit validate` says why"
            )
    return draw_pulls(counts, report, f"Pulls of {_source(study)}")


def detector_figure(path: Path) -> Figure:
    """Of a bundled detector's name, a YAML file, or the detector that a file of tracks stores."""
    return draw_detector(parse_detector(detector_text(path), f"the detector of {path}"))


def _source(study: Study) -> str:
    file, detector = style.plain(Path(study.name).name), study.plan.source.detector.name
    return f"{file}, fitted as {study.plan.fit_options.particle}s in {style.plain(detector, 24)}"


def _fitted(study: Study, batch: Batch) -> Batch:
    detector, options = study.plan.source.detector, study.plan.fit_options
    return batch.with_columns(stages.fit(batch.without_truth(), detector, options))


def _require_both_classes(study: Study, what: str, fewest_stable: int = _FEWEST_STABLE) -> None:
    study.require_labels(what)
    file = study.plan.source.file
    decays = sum(int(np.count_nonzero(block)) for block in file.blocks(LABEL))
    if not decays or file.n_tracks - decays < fewest_stable:
        raise NomadfitError(
            f"{study.name}: {decays} of its {file.n_tracks} tracks decay, and {what} needs more "
            f"{'stable ones' if decays else 'decays'}: try `nomadfit simulate --decay-fraction 0.2`"
        )
