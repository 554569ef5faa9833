"""From hits to the numbers that every tagging method needs."""

from dataclasses import replace
from typing import NamedTuple

from nomadfit.batch import Batch, Columns
from nomadfit.breakpoints.statistics import statistic_columns
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.identification.identify import identified
from nomadfit.identification.mixture import Mixture
from nomadfit.kalman.columns import track_columns
from nomadfit.kalman.fit import fit_tracks, has_momentum
from nomadfit.kalman.results import Wanted
from nomadfit.options import BREAK_TYPES, MIXED, BreakOptions, FitOptions, SelectOptions, plural_of
from nomadfit.physics.particles import ELECTRON
from nomadfit.tagging.features import Features, features_of
from nomadfit.tagging.parents import Parents
from nomadfit.tagging.symptoms import Symptoms, settled, symptoms_of
from nomadfit.tagging.tails import Histories
from nomadfit.weighing.bayes import weighed
from nomadfit.weighing.rates import Rates


def may_decay(options: FitOptions) -> bool:
    return any(particle.decays for particle in options.particles)


def shows_symptoms(detector: Detector, options: FitOptions) -> bool:
    """Whether the analysis of tracks gives them. Otherwise they take a fit of their own."""
    is_judged = options.particle != MIXED and not options.keep_outliers
    return is_judged and has_momentum(detector, options)


def fitting_method(
    options: SelectOptions, detector: Detector, fit_options: FitOptions, breaks: BreakOptions
) -> SelectOptions:
    """The default method weighs decays. Where it cannot, the hardest breaks are tagged instead."""
    is_weighed = may_decay(fit_options) and has_momentum(detector, fit_options)
    if options.method != "bayes" or options.cut is not None or is_weighed:
        return options
    best = (
        "II" if not detector.has_field else "I" if fit_options.particles == (ELECTRON,) else "III"
    )
    method = f"f{BREAK_TYPES.index(best) + 1}" if best in breaks.types else "chi2-fb"
    return replace(options, method=method)


def require_decays(detector: Detector, fit_options: FitOptions, options: SelectOptions) -> None:
    if options.method not in ("likelihood", "bayes"):
        return
    if not may_decay(fit_options):
        raise NomadfitError(
            f"method {options.method} tags decays of pions and kaons, and these tracks are fitted"
            f" as {plural_of(fit_options.particle)}: fit with --particle pion, or choose a cut"
            " (--method f3)"
        )
    if not has_momentum(detector, fit_options):
        raise NomadfitError(
            f"detector {detector.name} has no field, and method {options.method} needs the"
            " momentum: fit with --momentum, or choose a cut (--method f2)"
        )


class Analysis(NamedTuple):
    """A batch's fit and its evidence, before the rates of accidents are known."""

    tracks: Batch  # the columns of the tracks alone
    parents: Parents | None  # if a decay can be weighed
    histories: Histories | None  # if the momentum is known
    symptoms: Symptoms | None  # if the species is too

    def at(self, rates: Rates) -> tuple[Columns, Features]:
        log_odds, columns = self.parents.judged(rates) if self.parents else (None, {})
        tracks = self.tracks.with_columns(columns)
        return dict(tracks.columns), features_of(tracks, log_odds)


def analysed(
    batch: Batch,
    detector: Detector,
    options: FitOptions,
    mixture: Mixture | None = None,
    break_fits: bool = True,
    in_detail: bool = True,
) -> Analysis:
    """Mixed species need their `mixture`. Only `in_detail` are the decays placed."""
    parents, histories, symptoms = None, None, None
    if mixture is not None:
        wanted = Wanted(break_fits=break_fits)
        fit, columns, hypotheses = identified(batch, detector, options, mixture, wanted, in_detail)
        parents = Parents.of_mixture(batch.with_columns(columns), hypotheses.weighed)
        histories = Histories(hypotheses.weighed, mixture.log_prior(hypotheses.clues))
    else:
        wanted = Wanted(break_fits=break_fits, jumps=has_momentum(detector, options))
        fit, columns = fit_tracks(batch, detector, options, wanted), {}
    columns |= track_columns(fit) | (statistic_columns(fit, BREAK_TYPES) if break_fits else {})
    if wanted.jumps:
        calm, own = settled(fit), weighed(fit, in_detail)
        parents, histories = Parents.known(own), Histories.known(own)
        symptoms = symptoms_of(fit, calm)
    columns |= {name: batch[name] for name in ("tracks/track_id", "tracks/n_hits")}
    tracks = Batch({name: values for name, values in columns.items() if name.startswith("tracks/")})
    return Analysis(tracks, parents if may_decay(options) else None, histories, symptoms)
