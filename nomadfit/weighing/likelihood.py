"""The likelihood of whole tracks' hits, as a function of the rates of their accidents."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.weighing.cases import Weighed
from nomadfit.weighing.finder import accidents_beyond, decays_beyond
from nomadfit.weighing.maximum import maximum_of
from nomadfit.weighing.rates import (
    DECAYS,
    FACTORS,
    FORCED,
    INTERACTION,
    KNOWN,
    UNCUT,
    USUALLY_FORCED,
    Rates,
)

# The priors' widths in the logarithm. Nuclear cross sections a gram halve from carbon to iron. A
# simulation may have no interactions at all, and a finder may keep any share of the large kinks.
SPREADS = np.full(FACTORS, 0.5)
SPREADS[[INTERACTION, FORCED, UNCUT]] = 2.0
# Lifetimes are known, but a sample may have been enriched in decays: Cauchy's law allows both.
DECAY_SPREAD = 0.2
BOUNDS = np.array([(-12.0, 0.0 if factor == UNCUT else 12.0) for factor in range(FACTORS)])

WILDEST = 1e6  # a log likelihood beyond it is of a broken fit, and would swamp all the others


class Posterior(NamedTuple):
    log_likelihood: Array  # of each track; NaN if no species fits it
    chance: Array  # of each species
    slope: Array  # of the log likelihood, by each log factor


class HitLikelihood:
    """Each track is one of the species that it was weighed as. The finder has left it whole.

    The species are keyed by their column in the tables of priors and chances.
    """

    def __init__(
        self, species: Mapping[int, Weighed], largest_kink: float, may_decay: bool = True
    ) -> None:
        self.largest_kink, self._species, self._may_decay = largest_kink, species, may_decay
        with np.errstate(all="ignore"):
            self._beyond = [
                (
                    accidents_beyond(each.tracks, largest_kink),
                    decays_beyond(each.tracks, largest_kink),
                )
                for each in species.values()
            ]

    def __call__(self, log_factors: Array, log_prior: Array) -> Posterior:
        return self.posterior(self.of_each(log_factors), log_prior)

    @np.errstate(all="ignore")
    def of_each(self, log_factors: Array) -> list[tuple[Array, Array]]:
        """Each species' log likelihoods and their slopes."""
        rates = Rates(log_factors, self.largest_kink)
        return [
            _of_one(weighed, rates, *beyond, self._may_decay)
            for weighed, beyond in zip(self._species.values(), self._beyond, strict=True)
        ]

    @np.errstate(all="ignore")
    def posterior(self, each: list[tuple[Array, Array]], log_prior: Array) -> Posterior:
        joint = np.full(log_prior.shape, -np.inf)
        for key, (value, _) in zip(self._species, each, strict=True):
            joint[:, key] = np.where(abs(value) < WILDEST, value, -np.inf) + log_prior[:, key]
        total, chance = normalised(joint)
        slope = sum(
            np.where(chance[:, key, None] > 0, chance[:, key, None] * own, 0.0)
            for key, (_, own) in zip(self._species, each, strict=True)
        )
        return Posterior(total, chance, np.asarray(slope))

    def likeliest(self, log_prior: Array, centre: Array, start: Array | None = None) -> Rates:
        """The rates that these tracks show, drawn towards `centre` where they show little."""

        def merit(log_factors: Array) -> tuple[float, Array]:
            found, (prior, slope) = self(log_factors, log_prior), rates_prior(log_factors, centre)
            return np.nansum(found.log_likelihood) + prior, found.slope.sum(axis=0) + slope

        start = centre if start is None else start
        information = fishers(self(start, log_prior).slope) + np.diag(SPREADS**-2)
        return Rates(maximum_of(merit, start, information, BOUNDS), self.largest_kink)


def fishers(slopes: Array) -> Array:
    """The information is the sum of the squares of the tracks' slopes."""
    return np.einsum("ti,tj->ij", slopes, slopes)


@np.errstate(all="ignore")
def normalised(logarithms: Array) -> tuple[Array, Array]:
    """The logarithm of each row's sum, and the terms' shares of it. NaN if all are zero."""
    top = logarithms.max(axis=1, keepdims=True)
    terms = np.exp(logarithms - top)
    total = terms.sum(axis=1, keepdims=True)
    return (top + np.log(total))[:, 0], terms / total


def rates_prior(log_factors: Array, centre: Array) -> tuple[float, Array]:
    """Its logarithm, and the slope of that."""
    pulls = (log_factors - centre) / SPREADS
    values, slope = -0.5 * pulls**2, -pulls / SPREADS
    more = log_factors[DECAYS]
    values[DECAYS] = -np.log1p((more / DECAY_SPREAD) ** 2)
    slope[DECAYS] = -2 * more / (DECAY_SPREAD**2 + more**2)
    return values.sum(), slope


def _of_one(
    weighed: Weighed, rates: Rates, accidents: Array, decays: Array, may_decay: bool
) -> tuple[Array, Array]:
    tracks, cases = weighed.tracks, weighed.cases
    factors = np.exp(rates.log_factors)
    natural = np.nan_to_num(tracks.prior_odds) * factors[DECAYS] * may_decay
    odds, uncut = natural + (natural > 0) * USUALLY_FORCED * factors[FORCED], factors[UNCUT]
    against, by_cause = cases.against(rates), cases.slopes(rates)
    as_decay = np.log(odds)[cases.track] + cases.decay - against
    either = np.logaddexp(0, np.nan_to_num(weighed.summed(as_decay), nan=-np.inf))
    is_decay = np.exp(as_decay - either[cases.track])

    # Given that the track is whole, the accidents that would have cut it did not have to fail.
    beyond, is_beyond = accidents * factors[:KNOWN], tracks.clear_angle > rates.largest_kink
    staying = odds * (1 - (1 - uncut) * decays)
    value = weighed.log_stable(rates) + either - np.log1p(staying)
    value += (1 - uncut) * beyond.sum(axis=1) + is_beyond * rates.log_factors[UNCUT]
    slope = np.empty((len(odds), FACTORS))
    for cause in range(KNOWN):
        slope[:, cause] = weighed.total(by_cause[:, cause] * (1 - is_decay))
    slope[:, :KNOWN] += (1 - uncut) * beyond - tracks.deficit[:, :KNOWN] * factors[:KNOWN]
    by_odds = weighed.total(is_decay) - staying / (1 + staying)
    slope[:, DECAYS] = by_odds * np.where(odds > 0, natural / odds, 0.0)
    slope[:, FORCED] = by_odds - slope[:, DECAYS]
    slope[:, UNCUT] = is_beyond - uncut * (beyond.sum(axis=1) + odds * decays / (1 + staying))
    return value, slope
