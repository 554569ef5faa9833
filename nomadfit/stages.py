"""Each stage as a pure function from a batch to its new columns.

The later stages repeat the fit from the hits and their flags: that costs less than reading its
states from a file, and gives the same numbers.
"""

import numpy as np

from nomadfit.breakpoints.recursive import recursive_columns
from nomadfit.breakpoints.statistics import statistic_columns
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.kalman.fit import Fit, fit_columns, fit_tracks
from nomadfit.kalman.fitter import Wanted
from nomadfit.options import BreakOptions, FitOptions
from nomadfit.physics.particles import PARTICLES
from nomadfit.tables import Array, Batch, Columns
from nomadfit.tagging.analysis import require_decays
from nomadfit.tagging.bayes import bayes_columns
from nomadfit.tagging.features import features_of
from nomadfit.tagging.tagger import Tagger, required_break_type


def fit(batch: Batch, detector: Detector, fit_options: FitOptions) -> Columns:
    wanted = Wanted(forms=_needs_forms(fit_options))
    return fit_columns(fit_tracks(batch, detector, fit_options, wanted), fit_options)


def breakpoints(
    batch: Batch, detector: Detector, fit_options: FitOptions, break_options: BreakOptions
) -> Columns:
    flags = _flags(batch)
    fitted = fit_tracks(batch, detector, fit_options, Wanted(break_fits=True), flags)
    return _break_columns(batch, fitted, fit_options, break_options, flags)


def select(batch: Batch, detector: Detector, fit_options: FitOptions, tagger: Tagger) -> Columns:
    fitted = None
    if tagger.options.method == "bayes":
        fitted = fit_tracks(batch, detector, fit_options, Wanted(places=True), _flags(batch))
    return _select_columns(batch, detector, fitted, fit_options, tagger)


def run(
    batch: Batch,
    detector: Detector,
    fit_options: FitOptions,
    break_options: BreakOptions,
    tagger: Tagger,
) -> Columns:
    """The three stages from one fit."""
    is_bayes = tagger.options.method == "bayes"
    wanted = Wanted(break_fits=True, places=is_bayes, forms=_needs_forms(fit_options))
    fitted = fit_tracks(batch, detector, fit_options, wanted)
    columns = fit_columns(fitted, fit_options)
    columns |= _break_columns(batch, fitted, fit_options, break_options, columns["hits/flag"])
    batch = batch.with_columns(columns)
    return columns | _select_columns(batch, detector, fitted, fit_options, tagger)


def _needs_forms(options: FitOptions) -> bool:
    return options.states or bool(options.extrapolate_to)


def _flags(batch: Batch) -> Array:
    if "hits/flag" not in batch:
        raise NomadfitError("these tracks are not fitted: run `nomadfit fit` first")
    return batch["hits/flag"]


def _break_columns(
    batch: Batch, fitted: Fit, fit_options: FitOptions, options: BreakOptions, flags: Array
) -> Columns:
    columns = statistic_columns(fitted, options.types)
    if options.recursive:
        columns |= recursive_columns(batch, fitted.fitter.detector, fit_options, options, flags)
    return columns


def _select_columns(
    batch: Batch, detector: Detector, fitted: Fit | None, fit_options: FitOptions, tagger: Tagger
) -> Columns:
    method, break_type = tagger.options.method, required_break_type(tagger.options)
    require_decays(detector, fit_options, tagger.options)
    if method == "bayes" and fitted:
        columns = bayes_columns(fitted, PARTICLES[fit_options.particle])
    else:
        extreme = f"tracks/min_f_{break_type}" if break_type else "tracks/max_chi2_fb"
        if extreme not in batch:
            raise NomadfitError(
                f"method {method} needs `nomadfit breakpoints --type {break_type or 'III'}` first"
            )
        columns = {"tracks/decay_z": np.array(batch[f"{extreme}_z"])}
    score = tagger.score(features_of(batch.with_columns(columns)))
    return columns | {"tracks/score": score, "tracks/tagged": score > tagger.cut}
