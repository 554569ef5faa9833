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
from nomadfit.tagging.analysis import analysed, shows_symptoms
from nomadfit.tagging.imitation import Imitation, imitation_of
from nomadfit.tagging.symptoms import Symptoms, settled, symptoms_of
from nomadfit.tagging.tails import Histories
from nomadfit.weighing.bayes import clear_breaks, weighed
from nomadfit.weighing.likelihood import normalised
from nomadfit.weighing.rates import USUAL, Rates

SPECIES_SEED = 0x5EED_CA11_B4A7_E001


class Original(NamedTuple):
    sample: Batch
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
    if shows_symptoms(detector, options):
        return original_from(sample, _judged(sample, detector, options), options, in_detail=False)
    histories, known = None, sample
    if census:
        log_prior = census.mixture.log_prior(census.hypotheses.clues)
        histories = Histories(census.hypotheses.weighed, log_prior)
        known = _with_drawn_species(census, log_prior)
    elif has_momentum(detector, options):
        histories = analysed(sample, detector, options, break_fits=False, in_detail=False).histories
    fit = _judged(known, detector, options)
    return _original(sample, imitation_of(known, fit, options), _after_search(fit), histories)


def original_from(sample: Batch, fit: Fit, options: FitOptions, in_detail: bool) -> Original:
    """Where one fit `shows_symptoms` and histories too. It is left with its breaks."""
    imitation, calm = imitation_of(sample, fit, options), settled(fit)
    histories = Histories.known(weighed(fit, in_detail))
    return _original(sample, imitation, symptoms_of(fit, calm), histories)


def _original(
    sample: Batch, imitation: Imitation, symptoms: Symptoms | None, histories: Histories | None
) -> Original:
    assert symptoms is not None  # there were tracks to imitate
    rates = histories.rates(histories.largest_kink, may_decay=True) if histories else USUAL
    return Original(sample, imitation, symptoms, histories, rates)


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
