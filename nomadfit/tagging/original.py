"""What a calibration learns from the input's sample: what to simulate, and how it should fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array, Batch
from nomadfit.columns import PRIORS
from nomadfit.detector.model import Detector
from nomadfit.identification.census import Census
from nomadfit.identification.identify import CODES
from nomadfit.kalman.fit import Fit, fit_tracks, has_momentum
from nomadfit.kalman.results import Wanted
from nomadfit.options import GIVEN, MIXED, FitOptions
from nomadfit.tagging.analysis import analysed
from nomadfit.tagging.imitation import Imitation, imitation_of
from nomadfit.tagging.symptoms import Symptoms, settled, symptoms_of
from nomadfit.tagging.tails import Histories
from nomadfit.weighing.bayes import clear_breaks, weighed
from nomadfit.weighing.likelihood import normalised
from nomadfit.weighing.rates import USUAL, Rates

SPECIES_SEED = 0x5EED_CA11_B4A7_E001


class Original(NamedTuple):
    imitation: Imitation
    symptoms: Symptoms
    histories: Histories | None  # if the momentum is known
    rates: Rates  # of accidents, as those show them

    @property
    def finders_limit(self) -> float | None:
        return self.histories.finders_limit(self.rates) if self.histories else None


def original_of(
    sample: Batch, detector: Detector, options: FitOptions, census: Census | None
) -> Original:
    """Mixed species need the `census` of that sample."""
    histories = None
    if census:
        log_prior = census.mixture.log_prior(census.hypotheses.clues)
        histories = Histories(census.hypotheses.weighed, log_prior)
        sample = _with_drawn_species(census, log_prior)
    elif options.keep_outliers and has_momentum(detector, options):
        histories = analysed(sample, detector, options, None, False, False).histories
    fit = _judged(sample, detector, options)
    imitation = imitation_of(sample, fit, options)
    if shows_symptoms(detector, options):
        calm, histories = settled(fit), Histories.known(weighed(fit, in_detail=False))
        symptoms = symptoms_of(fit, calm)
    else:
        symptoms = _after_search(fit)
    assert symptoms is not None
    rates = histories.rates(histories.largest_kink, may_decay=True) if histories else USUAL
    return Original(imitation, symptoms, histories, rates)


def shows_symptoms(detector: Detector, options: FitOptions) -> bool:
    """Whether the analysis of tracks gives them. Otherwise they take a fit of their own."""
    return (
        has_momentum(detector, options) and options.particle != MIXED and not options.keep_outliers
    )


def examined(batch: Batch, detector: Detector, options: FitOptions) -> Symptoms | None:
    return _after_search(_judged(batch, detector, options))


def _judged(batch: Batch, detector: Detector, options: FitOptions) -> Fit:
    known = options.for_particle(GIVEN) if options.particle == MIXED else options
    return fit_tracks(batch, detector, replace(known, keep_outliers=False), Wanted(jumps=True))


@np.errstate(all="ignore")  # a hopeless track overflows on the way to its status
def _after_search(fit: Fit) -> Symptoms | None:
    calm = settled(fit)
    fit.break_search(clear_breaks(fit.species)).find_all()
    return symptoms_of(fit, calm)


def _with_drawn_species(census: Census, log_prior: Array) -> Batch:
    """Each track gets a species by its chances. Its imitations inherit its prior and its dE/dx."""
    chance = census.mixture.chances(census.hypotheses)
    draws = np.random.default_rng(SPECIES_SEED).random((len(chance), 1))
    drawn = np.argmax(np.cumsum(chance, axis=1) >= draws * chance.sum(axis=1)[:, None], axis=1)
    priors = dict(zip(PRIORS, normalised(log_prior)[1].T, strict=True))
    return census.sample.with_columns({"tracks/pdg": CODES[drawn], **priors})
