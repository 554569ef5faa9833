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

SURE = 600.0  # ln of odds that are safe from overflow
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
        self.largest_kink = largest_kink
        self._species = {
            key: _OneSpecies(each, largest_kink, may_decay) for key, each in species.items()
        }

    def __call__(self, log_factors: Array, log_prior: Array) -> Posterior:
        return self.posterior(self.of_each(log_factors), log_prior)

    @np.errstate(all="ignore")
    def of_each(self, log_factors: Array) -> list[tuple[Array, Array]]:
        """Each species' log likelihoods and their slopes."""
        return [species(log_factors) for species in self._species.values()]

    @np.errstate(all="ignore")
    def posterior(self, each: list[tuple[Array, Array]], log_prior: Array) -> Posterior:
        joint = np.full(log_prior.shape, -np.inf, order="F")
        for key, (value, _) in zip(self._species, each, strict=True):
            joint[:, key] = np.where(abs(value) < WILDEST, value, -np.inf) + log_prior[:, key]
        total, chance = normalised(joint)
        slope = np.zeros((FACTORS, len(total)))
        for key, (_, own) in zip(self._species, each, strict=True):
            np.add(slope, chance[:, key] * own, out=slope, where=chance[:, key] > 0)
        return Posterior(total, chance, slope.T)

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
    total = np.asarray(sum(terms.T))[:, None]  # in one order, whatever the table's layout
    return (top + np.log(total))[:, 0], terms / total


def rates_prior(log_factors: Array, centre: Array) -> tuple[float, Array]:
    """Its logarithm, and the slope of that."""
    pulls = (log_factors - centre) / SPREADS
    values, slope = -0.5 * pulls**2, -pulls / SPREADS
    more = log_factors[DECAYS]
    values[DECAYS] = -np.log1p((more / DECAY_SPREAD) ** 2)
    slope[DECAYS] = -2 * more / (DECAY_SPREAD**2 + more**2)
    return values.sum(), slope


class _OneSpecies:
    """What does not change with the rates is found once. Tables have a row for each cause."""

    @np.errstate(all="ignore")
    def __init__(self, weighed: Weighed, largest_kink: float, may_decay: bool) -> None:
        self._weighed, (tracks, cases, _) = weighed, weighed
        self._excess, self._deficit = cases.excess.T.copy(), tracks.deficit.T.copy()
        self._nothing = np.exp(-cases.scale)  # the ratio of no accident, in the unit of the excess
        self._decay = cases.decay - cases.scale
        self._log_fitted = tracks.log_fitted + weighed.total(cases.scale)
        self._odds = np.nan_to_num(tracks.prior_odds) * may_decay
        self._accidents_beyond = accidents_beyond(tracks, largest_kink).T.copy()
        self._decays_beyond = decays_beyond(tracks, largest_kink) if may_decay else 0.0
        self._is_beyond = tracks.clear_angle > largest_kink

    def __call__(self, log_factors: Array) -> tuple[Array, Array]:
        """The log likelihoods, and their slopes in a row for each factor."""
        weighed, owner, factors = self._weighed, self._weighed.cases.track, np.exp(log_factors)
        natural, uncut = self._odds * factors[DECAYS], factors[UNCUT]
        odds = natural + (natural > 0) * (USUALLY_FORCED * factors[FORCED])
        of_causes = np.append(factors[:KNOWN], 1.0)[:, None]
        by_cause, missed = self._excess * of_causes, self._deficit * of_causes
        shown = sum(by_cause, self._nothing)
        against = np.log(shown)
        # The decay's odds in each case. Beyond the clip, their logarithm only adds.
        as_decay = np.log(odds)[owner] + self._decay - against
        case_odds = np.exp(np.minimum(as_decay, SURE))
        all_odds = 1 + weighed.total(case_odds)
        either = np.log(all_odds) + weighed.total(np.maximum(as_decay - SURE, 0))
        is_decay = case_odds / all_odds[owner]

        # Given that the track is whole, the accidents that would have cut it did not have to fail.
        beyond = self._accidents_beyond * of_causes[:KNOWN]
        all_beyond, staying = sum(beyond), odds * (1 - (1 - uncut) * self._decays_beyond)
        value = self._log_fitted + weighed.total(against) - sum(missed)  # accidents are Poisson's
        value += either - np.log1p(staying)
        value += (1 - uncut) * all_beyond + self._is_beyond * log_factors[UNCUT]
        slope = np.empty((FACTORS, len(odds)))
        slope[:KNOWN] = [weighed.total(row) for row in by_cause[:KNOWN] * ((1 - is_decay) / shown)]
        slope[:KNOWN] += (1 - uncut) * beyond - missed[:KNOWN]
        by_odds = 1 / (1 + staying) - 1 / all_odds
        slope[DECAYS] = by_odds * np.where(odds > 0, natural / odds, 0.0)
        slope[FORCED] = by_odds - slope[DECAYS]
        cut_decays = odds * self._decays_beyond / (1 + staying)
        slope[UNCUT] = self._is_beyond - uncut * (all_beyond + cut_decays)
        return value, slope
