"""Make simulated tracks have their accidents as often as the user's do, without labels.

The same likelihood finds the rates of both. Each simulated track then counts by the ratio of its
likelihoods at the two sets of rates, so whatever the likelihood gets wrong in both cancels.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.weighing.cases import Tracks, Weighed, joined_by_species
from nomadfit.weighing.finder import largest_kink
from nomadfit.weighing.likelihood import HitLikelihood, normalised
from nomadfit.weighing.rates import DECAYS, FACTORS, FORCED, UNCUT, USUAL, Rates
from nomadfit.weighing.scatters import COULOMB_KICKS

MOST_WEIGHT = 10.0  # beyond it, a few simulated tracks would set the cut
# Shares of the kinks beyond a limit that are still seen. Near a track's ends, some only seem so.
CLEARLY_CUT, MISMEASURED = 0.25, 0.03
_EDGES = (0.8, 0.85, 0.9, 0.93, 0.96, 0.98, 0.995)  # quantiles of the clear kinks, to be tried


class Histories(NamedTuple):
    """What may have happened to some tracks, as each species that they may be."""

    weighed: Mapping[int, Weighed]  # by the column of the next
    log_prior: Array

    @classmethod
    def known(cls, weighed: Weighed) -> "Histories":
        return cls({0: weighed}, np.zeros((len(weighed.tracks.pdg), 1)))

    @classmethod
    def joined(cls, parts: Sequence["Histories"]) -> "Histories":
        each = joined_by_species([part.weighed for part in parts])
        return cls(each, np.concatenate([part.log_prior for part in parts]))

    def take(self, is_kept: Array) -> "Histories":
        each = {key: weighed.take(is_kept) for key, weighed in self.weighed.items()}
        return Histories(each, self.log_prior[is_kept])

    @property
    def largest_kink(self) -> float:
        return largest_kink(self._commonest)

    @property
    def _commonest(self) -> Tracks:
        shares = np.nansum(normalised(self.log_prior)[1], axis=0)
        return self.weighed[max(self.weighed, key=lambda key: shares[key])].tracks

    def finders_limit(self, rates: Rates) -> float | None:
        """The likeliest kink at which a track finder has cut these tracks, if one clearly has.

        `rates` are their own.
        """
        if np.exp(rates.log_factors[UNCUT]) > CLEARLY_CUT:
            return None
        factors = np.where(np.arange(FACTORS) == UNCUT, np.log(MISMEASURED), rates.log_factors)
        limits = [largest_kink(self._commonest, quantile) for quantile in _EDGES]
        found = (HitLikelihood(self.weighed, limit)(factors, self.log_prior) for limit in limits)
        return limits[int(np.argmax([np.nansum(each.log_likelihood) for each in found]))]

    def rates(self, limit: float, may_decay: bool = False) -> Rates:
        hits = HitLikelihood(self.weighed, limit, may_decay)
        return hits.likeliest(self.log_prior, USUAL.log_factors)

    def rates_beside(self, simulated: Rates, own: Rates) -> Rates:
        """Where they show little, these tracks are taken to be like the simulated ones."""
        centre = simulated.log_factors.copy()
        centre[[DECAYS, FORCED]] = 0.0
        hits = HitLikelihood(self.weighed, simulated.largest_kink)
        found = hits.likeliest(self.log_prior, centre, own.log_factors)
        if not found.is_enriched:
            return found
        # Among so many decays, the few that are ill described would pass for scatters of
        # their size, which are the Coulomb scatters but for the softest.
        is_alike = np.isin(np.arange(FACTORS), range(1, COULOMB_KICKS))
        factors = np.where(is_alike, simulated.log_factors, found.log_factors)
        return found._replace(log_factors=factors)

    def weights(self, own: Rates, wanted: Rates) -> Array:
        """For tracks without a decay."""
        hits = HitLikelihood(self.weighed, own.largest_kink, may_decay=False)
        before, after = (hits(r.log_factors, self.log_prior).log_likelihood for r in (own, wanted))
        return np.exp(np.minimum(np.nan_to_num(after - before), np.log(MOST_WEIGHT)))
