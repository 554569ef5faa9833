"""The evidence of a batch's tracks as one species, kept so that it can be summed at any rates.

A track has one case for each of its clear breaks, which is asked to be the decay while the others
stay fitted, and one for a faint decay beside them all. The cases' Bayes factors add up.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from nomadfit.batch import Array, Columns, offsets_of
from nomadfit.weighing.rates import Rates

Table = TypeVar("Table", bound=tuple[Array, ...])


class Cases(NamedTuple):
    """One entry a case, with the numbers of its Evidence."""

    track: Array
    decay: Array
    other_decay: Array
    scale: Array  # ln of the unit of the next
    excess: Array  # for each cause, how far its sum of rate times likelihood ratio exceeds its rate

    def against(self, rates: Rates) -> Array:
        """ln of the likelihood ratio of "no decay". The places and the causes of an accident
        that shows exclude each other, and so add."""
        return self.scale + np.log(np.exp(-self.scale) + rates.applied_to(self.excess))


class Tracks(NamedTuple):
    """One entry a track, NaN without a fit."""

    pdg: Array
    log_fitted: Array  # the likelihood of the hits, less the cases' ratios
    prior_odds: Array  # of a decay, at its natural lifetime
    momentum: Array  # along the track
    rates: Array  # of each cause
    deficit: Array  # the part of that rate which would have shown, and did not
    ruled_out: Array  # likewise, the share of decays
    clear_angle: Array  # of the break that fits best, if it is well measured; else 0


class Weighed(NamedTuple):
    tracks: Tracks
    cases: Cases
    decay: Columns  # its place and momenta

    def log_bayes_factor(self, rates: Rates) -> Array:
        return self.summed(self.cases.decay - self.cases.against(rates))

    def log_odds(self, rates: Rates) -> Array:
        """Of a decay at its natural lifetime, given the hits."""
        odds = self.tracks.prior_odds
        with np.errstate(divide="ignore"):
            return np.where(odds == 0, -np.inf, self.log_bayes_factor(rates) + np.log(odds))

    def total(self, of_cases: Array) -> Array:
        return np.bincount(self.cases.track, of_cases, len(self.tracks.pdg))

    def summed(self, logarithms: Array) -> Array:
        """ln of the sum of each track's terms, and NaN if it has none."""
        top = np.full(len(self.tracks.pdg), -np.inf)
        np.maximum.at(top, self.cases.track, np.fmax(logarithms, -np.inf))
        with np.errstate(all="ignore"):
            return top + np.log(self.total(np.exp(logarithms - top[self.cases.track]))) + 0 * top

    def take(self, is_kept: Array) -> "Weighed":
        """Without the decays' columns."""
        cases = Cases(*(values[is_kept[self.cases.track]] for values in self.cases))
        cases = cases._replace(track=np.cumsum(is_kept)[cases.track] - 1)
        return Weighed(Tracks(*(values[is_kept] for values in self.tracks)), cases, {})

    @classmethod
    def joined(cls, parts: Sequence["Weighed"]) -> "Weighed":
        """Without the decays' columns."""
        starts = offsets_of(np.array([len(part.tracks.pdg) for part in parts]))
        cases = [
            p.cases._replace(track=p.cases.track + n)
            for p, n in zip(parts, starts[:-1], strict=True)
        ]
        return cls(stacked([part.tracks for part in parts]), stacked(cases), {})


def joined_by_species(parts: Sequence[Mapping[int, Weighed]]) -> dict[int, Weighed]:
    return {key: Weighed.joined([part[key] for part in parts]) for key in parts[0]}


def stacked(parts: Sequence[Table]) -> Table:
    return type(parts[0])(*(np.concatenate(values) for values in zip(*parts, strict=True)))
