"""Whether tracks that are taken for one species are a mixture."""

import numpy as np

from nomadfit.batch import Batch
from nomadfit.detector.model import Detector
from nomadfit.identification.census import USUAL_SCATTERING
from nomadfit.identification.identify import weighed_as
from nomadfit.inputs.sampling import evenly
from nomadfit.options import FitOptions
from nomadfit.physics.particles import ELECTRON, PROTON
from nomadfit.weighing.likelihood import HitLikelihood
from nomadfit.weighing.rates import FACTORS, FORCED, USUALLY_FORCED

TRACKS, FIRST_LOOK = 600, 3  # one in three is tried first
# By Markov's inequality, at most one track in so many favours a wrong species by this factor.
CLEAR_RATIO = 100
DECAY_ODDS = 0.15  # generous, so that a sample enriched in decays passes


def impostors(sample: Batch, detector: Detector, options: FitOptions) -> float:
    """The share of these pions or kaons that are clearly electrons or protons; 0 if chance's."""
    size = min(len(sample), TRACKS)
    few, is_first = evenly(len(sample), size), np.arange(size) % FIRST_LOOK == 0
    count = _clearly_others(sample.take(few[is_first]), detector, options)
    if count < 2:  # a share that counts would give five
        return 0.0
    count += _clearly_others(sample.take(few[~is_first]), detector, options)
    by_chance = size / CLEAR_RATIO
    return count / size if count > by_chance + 3 * np.sqrt(by_chance + 1) else 0.0


def _clearly_others(few: Batch, detector: Detector, options: FitOptions) -> int:
    found = weighed_as(
        few, detector, options, (ELECTRON, *options.particles, PROTON), USUAL_SCATTERING
    )
    log_factors = np.where(np.arange(FACTORS) == FORCED, np.log(DECAY_ODDS / USUALLY_FORCED), 0.0)
    light, own, heavy = (
        each for each, _ in HitLikelihood(found.weighed, np.inf).of_each(log_factors)
    )
    return int(np.count_nonzero(np.fmax(light, heavy) - own > np.log(CLEAR_RATIO)))
