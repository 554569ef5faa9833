"""Each stage as a pure function from a batch to its new columns.

The later stages repeat the fit from the hits and their flags: that costs less than reading its
states from a file, and gives the same numbers.
"""

import numpy as np

from nomadfit.batch import Array, Batch, Columns
from nomadfit.breakpoints.recursive import fit_with_breaks
from nomadfit.breakpoints.statistics import statistic_columns
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.identification.identify import identified, weighed_as
from nomadfit.identification.mixture import Mixture
from nomadfit.kalman.columns import fit_columns
from nomadfit.kalman.fit import Fit, fit_tracks
from nomadfit.kalman.initial_momentum import gsf_columns
from nomadfit.kalman.results import Wanted
from nomadfit.kalman.species_fits import in_turn
from nomadfit.options import MIXED, BreakOptions, FitOptions
from nomadfit.physics.particles import Particle
from nomadfit.tagging.analysis import require_decays
from nomadfit.tagging.features import features_of
from nomadfit.tagging.parents import Parents
from nomadfit.tagging.tagger import Tagger, required_break_type
from nomadfit.weighing.bayes import weighed


def fit(
    batch: Batch, detector: Detector, fit_options: FitOptions, mixture: Mixture | None = None
) -> Columns:
    return process(batch, detector, fit_options, True, None, None, mixture)


def breakpoints(
    batch: Batch, detector: Detector, fit_options: FitOptions, break_options: BreakOptions
) -> Columns:
    return process(batch, detector, fit_options, False, break_options, None)


def select(batch: Batch, detector: Detector, fit_options: FitOptions, tagger: Tagger) -> Columns:
    return process(batch, detector, fit_options, False, None, tagger)


def run(
    batch: Batch,
    detector: Detector,
    fit_options: FitOptions,
    break_options: BreakOptions,
    tagger: Tagger,
    mixture: Mixture | None = None,
) -> Columns:
    return process(batch, detector, fit_options, True, break_options, tagger, mixture)


def process(
    batch: Batch,
    detector: Detector,
    fit_options: FitOptions,
    fits: bool,
    break_options: BreakOptions | None,
    tagger: Tagger | None,
    mixture: Mixture | None = None,
) -> Columns:
    """Any run of consecutive stages, from one fit.

    Without their `mixture`, mixed species are those that an earlier fit found.
    """
    is_bayes = tagger is not None and tagger.options.method == "bayes"
    is_mixed = fit_options.particle == MIXED
    states = fits and fit_options.needs_states
    wanted = Wanted(break_fits=bool(break_options), jumps=is_bayes and not is_mixed, states=states)
    columns: Columns = {}
    fitted, hypotheses = None, None
    if fits and mixture:
        fitted, columns, hypotheses = identified(
            batch, detector, fit_options, mixture, wanted, is_bayes
        )
    elif fits or break_options or wanted.jumps:
        fitted = fit_tracks(batch, detector, fit_options, wanted, None if fits else _flags(batch))
    if fitted:
        columns |= columns_of(fitted, batch.with_columns(columns), fit_options, fits, break_options)
    if tagger is None:
        return columns
    require_decays(detector, fit_options, tagger.options)
    batch, parents = batch.with_columns(columns), None
    if is_bayes and is_mixed:
        if hypotheses is None or hypotheses.scattering != tagger.scattering:
            weighing = _up_to_parents(fit_options), tagger.scattering, _flags(batch)
            hypotheses = weighed_as(batch, detector, fit_options, *weighing, in_detail=True)
        parents = Parents.of_mixture(batch, hypotheses.weighed)
    elif is_bayes and fitted:
        parents = Parents.known(weighed(fitted))
    return columns | select_columns(batch, parents, tagger)


def columns_of(
    fitted: Fit,
    batch: Batch,
    fit_options: FitOptions,
    fits: bool,
    break_options: BreakOptions | None,
) -> Columns:
    """Those of the stages before `select`."""
    columns = fit_columns(fitted, fit_options) if fits else {}
    if break_options:
        batch = batch.with_columns(columns)
        columns |= _break_columns(batch, fitted, fit_options, break_options, _flags(batch))
    if fit_options.gsf and (fits or break_options):
        columns |= gsf_columns(fitted, columns)
    return columns


def _up_to_parents(options: FitOptions) -> list[Particle]:
    """Each fit starts with the matter that the last one found, so none before them is skipped."""
    particles = in_turn(options.particles)
    return particles[: 1 + max(place for place, each in enumerate(particles) if each.decays)]


def _flags(batch: Batch) -> Array:
    if "hits/flag" not in batch:
        raise NomadfitError("these tracks are not fitted: run `nomadfit fit` first")
    return batch["hits/flag"]


def _break_columns(
    batch: Batch, fitted: Fit, fit_options: FitOptions, options: BreakOptions, flags: Array
) -> Columns:
    columns = statistic_columns(fitted, options.types)
    if options.recursive:
        columns |= fit_with_breaks(batch, fitted.model.detector, fit_options, options, flags)[1]
    return columns


def select_columns(batch: Batch, parents: Parents | None, tagger: Tagger) -> Columns:
    method, break_type = tagger.options.method, required_break_type(tagger.options)
    log_odds = None
    if parents:
        log_odds, columns = parents.judged(tagger.rates)
    else:
        extreme = f"tracks/min_f_{break_type}" if break_type else "tracks/max_chi2_fb"
        if extreme not in batch:
            raise NomadfitError(
                f"method {method} needs `nomadfit breakpoints --type {break_type or 'III'}` first"
            )
        before = batch.columns.get(f"{extreme}_cartesian_before")
        x, y = (batch[f"{extreme}_state_before"] if before is None else before)[:, :2].T
        point = zip("xyz", (x, y, batch[f"{extreme}_z"]), strict=True)
        columns = {f"tracks/decay_{name}": np.array(values) for name, values in point}
    score = tagger.score(features_of(batch.with_columns(columns), log_odds))
    return columns | {"tracks/score": score, "tracks/tagged": score > tagger.cut}
