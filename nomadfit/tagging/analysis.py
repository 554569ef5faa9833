"""From hits to the numbers that every tagging method needs."""

from nomadfit.breakpoints.statistics import statistic_columns
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.kalman.fit import fit_tracks, track_columns
from nomadfit.kalman.fitter import Wanted
from nomadfit.options import BREAK_TYPES, FitOptions, SelectOptions
from nomadfit.physics.particles import PARTICLES
from nomadfit.tables import Batch, Columns
from nomadfit.tagging.bayes import bayes_columns
from nomadfit.tagging.features import Features, features_of


def require_decays(detector: Detector, fit_options: FitOptions, options: SelectOptions) -> None:
    if options.method not in ("likelihood", "bayes"):
        return
    if not PARTICLES[fit_options.particle].decays:
        raise NomadfitError(
            f"method {options.method} tags decays of pions and kaons, and these tracks are fitted"
            f" as {fit_options.particle}s: fit with --particle pion, or choose a cut (--method f3)"
        )
    if not detector.has_field and fit_options.momentum is None:
        raise NomadfitError(
            f"detector {detector.name} has no field, and method {options.method} needs the"
            " momentum: fit with --momentum, or choose a cut (--method f2)"
        )


def analysed(batch: Batch, detector: Detector, options: FitOptions) -> Columns:
    """The per-track columns of the fit, of all break types and, if it can be had, of the decay."""
    particle = PARTICLES[options.particle]
    weighable = particle.decays and (detector.has_field or options.momentum is not None)
    fit = fit_tracks(batch, detector, options, Wanted(break_fits=True, places=weighable))
    columns = track_columns(fit) | statistic_columns(fit, BREAK_TYPES)
    if weighable:
        columns |= bayes_columns(fit, particle)
    return {name: values for name, values in columns.items() if name.startswith("tracks/")}


def features_from_hits(batch: Batch, detector: Detector, options: FitOptions) -> Features:
    return features_of(batch.with_columns(analysed(batch, detector, options)))
