"""Estimate the mixture of species from a sample of tracks, by maximum likelihood.

The rates of accidents are fitted along with it: else a surplus of scatters would pass for protons.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array, Batch
from nomadfit.identification.hypotheses import Clues, Hypotheses
from nomadfit.identification.ionisation import CURVE_SPREADS, BetheCurve
from nomadfit.identification.mixture import Mixture, log_momentum
from nomadfit.physics.particles import PION, SPECIES
from nomadfit.weighing.finder import largest_kink
from nomadfit.weighing.likelihood import (
    BOUNDS,
    SPREADS,
    HitLikelihood,
    fishers,
    rates_prior,
)
from nomadfit.weighing.maximum import maximum_of
from nomadfit.weighing.rates import FACTORS, USUAL, Rates

# The priors of the coefficients, against the pions'. Another species may be anything from a few
# per mille to the majority, be of one charge nearly alone, and double with the momentum.
CENTRES, WIDTHS = np.array([-2.0, 0.0, 0.0]), np.array([2.0, 1.5, 0.7])
# Masses change the likelihood of hits by little, and its own faults by some per cent. More tracks
# than this would only follow those faults, so a larger sample counts as this many.
TRUSTED_TRACKS = 100
# Highland's width is good to 11%, and covers some of the single scatters that are weighed apart.
USUAL_SCATTERING, SCATTERING_SPREAD = 0.9, 0.2
MOST_CHANGE = 4.0
FEWEST_DEDX = 20  # tracks, to give its curve
_OTHERS = [place for place, particle in enumerate(SPECIES) if particle != PION]
_STEP = 1e-5
# The softest kicks would only trade with the factor on Highland's variance.
_RATE_BOUNDS = np.r_[[(0.0, 0.0)], BOUNDS[1:]]


class Census(NamedTuple):
    mixture: Mixture
    sample: Batch
    hypotheses: Hypotheses  # of that sample
    shares: Array
    errors: Array  # zero for shares that were given

    def describe(self) -> str:
        found = zip(SPECIES, 100 * self.shares, 100 * self.errors, strict=True)
        shares = ", ".join(
            f"{each.name} {share:.1f}{f' ± {error:.1f}' if error else ''}%"
            for each, share, error in found
            if share
        )
        how = f"from {len(self.sample)} tracks" if self.errors.any() else "as given"
        if (curve := self.mixture.ionisation) is not None:
            how += f"; dE/dx is used, with a fitted spread of {100 * np.exp(curve.resolution):.1f}%"
        return f"mixture: {shares}, {how}"


class _Fitted(NamedTuple):
    """Which parts of a Mixture are free, and how they lie in one vector."""

    shares: bool
    rates: bool
    ionisation: bool

    def packed(self, coefficients: Array, log_factors: Array, curve: Array) -> Array:
        """Along the last axis."""
        parts = zip(self, (coefficients, log_factors, curve), strict=True)
        return np.concatenate([part for is_free, part in parts if is_free], axis=-1)

    def unpacked(self, values: Array, start: Mixture) -> Mixture:
        sizes = np.array([3 * len(_OTHERS), FACTORS, len(BetheCurve._fields)]) * self
        shares, log_factors, curve = np.split(values, np.cumsum(sizes)[:-1])
        coefficients = start.coefficients.copy()
        if self.shares:
            coefficients[_OTHERS] = shares.reshape(-1, 3)
        rates = Rates(log_factors, start.rates.largest_kink) if self.rates else start.rates
        ionisation = BetheCurve(*curve) if self.ionisation else start.ionisation
        return start._replace(coefficients=coefficients, ionisation=ionisation, rates=rates)


def likeliest_scattering(
    hypotheses_at: Callable[[float], Hypotheses], given: Mapping[str, float] | None
) -> float:
    """The factor on Highland's variance. A wrong one would pass for another mass."""
    steps, found = SCATTERING_SPREAD * np.array([-1.5, 0.0, 1.5]), []
    for step in steps:
        hypotheses = hypotheses_at(USUAL_SCATTERING * np.exp(step))
        merit, mixture, hits = _by_hits(hypotheses, given)
        each = hits(mixture.rates.log_factors, mixture.log_prior(hypotheses.clues)).log_likelihood
        prior = -0.5 * _firmness(hypotheses.clues) * (step / SCATTERING_SPREAD) ** 2
        found.append((each, merit - np.nansum(each) + prior))
    # A track that fails at one factor, or takes other breaks, must not decide it.
    changes = (np.clip(each - found[1][0], -MOST_CHANGE, MOST_CHANGE) for each, _ in found)
    merits = np.nan_to_num(list(changes)).sum(axis=1) + [prior for _, prior in found]
    tried = np.linspace(-3, 3, 121) * SCATTERING_SPREAD
    best = tried[np.argmax(np.polyval(np.polyfit(steps, merits, 2), tried))]
    return float(USUAL_SCATTERING * np.exp(best))


@np.errstate(all="ignore")
def _by_hits(
    hypotheses: Hypotheses, given: Mapping[str, float] | None
) -> tuple[float, Mixture, HitLikelihood]:
    clues, coefficients = hypotheses.clues, np.zeros((len(SPECIES), 3))
    coefficients[_OTHERS] = CENTRES
    if given:
        coefficients[:, 0] = np.log([given.get(each.name, 0.0) for each in SPECIES])
    known = (momenta := log_momentum(clues))[np.isfinite(momenta)]
    low, middle, high = np.quantile(known, [0.01, 0.5, 0.99]) if len(known) else (0.0, 0.0, 0.0)
    commonest = hypotheses.weighed[int(np.argmax(coefficients[:, 0]))]
    hits = HitLikelihood(hypotheses.weighed, largest_kink(commonest.tracks))
    rates = USUAL._replace(largest_kink=hits.largest_kink)
    start = Mixture(coefficients, (low, middle, high), None, rates, hypotheses.scattering)
    return *_likeliest(start, _Fitted(not given, True, False), clues, hits), hits


@np.errstate(all="ignore")
def census_of(sample: Batch, hypotheses: Hypotheses, given: Mapping[str, float] | None) -> Census:
    _, mixture, hits = _by_hits(hypotheses, given)
    clues, free = hypotheses.clues, _Fitted(not given, True, False)
    if np.count_nonzero((clues.dedx > 0) & np.isnan(clues.stated[:, 0])) >= FEWEST_DEDX:
        starts = (mixture._replace(ionisation=curve) for curve in _curves(hypotheses))
        tried = [_likeliest(each, _Fitted(not given, False, True), clues, hits) for each in starts]
        free = _Fitted(not given, True, True)
        mixture = _likeliest(max(tried, key=lambda pair: pair[0])[1], free, clues, hits)[1]
    errors = np.zeros(len(SPECIES)) if given else _errors(mixture, free, clues, hits)
    return Census(mixture, sample, hypotheses, _shares(mixture, clues), errors)


def _curves(hypotheses: Hypotheses) -> list[BetheCurve]:
    """The scale that the dE/dx would have, if most tracks were of each species."""
    clues, curves = hypotheses.clues, []
    for place in hypotheses.weighed:
        beta_gamma = clues.momentum[:, place] / SPECIES[place].mass
        excess = np.log(clues.dedx) - BetheCurve().log_mean(beta_gamma)
        known = excess[np.isfinite(excess)]
        curves.append(BetheCurve(scale=float(np.median(known)) if len(known) else 0.0))
    return curves


def _shares(mixture: Mixture, clues: Clues) -> Array:
    stated = np.nan_to_num(clues.stated)
    ours = np.exp(mixture.log_shares(clues))
    return np.where(stated.sum(axis=1, keepdims=True) > 0, stated, ours).mean(axis=0)


def _likeliest(
    start: Mixture, free: _Fitted, clues: Clues, hits: HitLikelihood
) -> tuple[float, Mixture]:
    """With the logarithm of its posterior."""
    fixed = None if free.rates else hits.of_each(start.rates.log_factors)
    firmness = _firmness(clues)

    def merit(values: Array) -> tuple[float, Array]:
        mixture = free.unpacked(values, start)
        value, slopes = _of_tracks(mixture, free, clues, hits, fixed)
        pulls = (mixture.coefficients[_OTHERS] - CENTRES) / WIDTHS if free.shares else 0 * WIDTHS
        rates, rates_slope = rates_prior(mixture.rates.log_factors, USUAL.log_factors)
        curve = (np.array(mixture.ionisation or BetheCurve()) - BetheCurve()) / CURVE_SPREADS
        prior = firmness * (rates - 0.5 * np.sum(pulls**2)) - 0.5 * np.sum(curve**2)
        by_shares, by_curve = -(pulls / WIDTHS).ravel(), -curve / CURVE_SPREADS
        slope = free.packed(firmness * by_shares, firmness * rates_slope, by_curve)
        return value + prior, slopes.sum(axis=0) + slope

    bounds = np.array([(-np.inf, np.inf)])
    limits = free.packed(
        np.repeat(bounds, 3 * len(_OTHERS), 0).T, _RATE_BOUNDS.T, np.repeat(bounds, 4, 0).T
    )
    information = firmness * _information(start, free, clues, hits)
    best = maximum_of(merit, _values(start, free), information, limits.T)
    return merit(best)[0], free.unpacked(best, start)


def _firmness(clues: Clues) -> float:
    return max(len(clues.charge) / TRUSTED_TRACKS, 1.0)


def _values(mixture: Mixture, free: _Fitted) -> Array:
    curve = np.array(mixture.ionisation or BetheCurve())
    return free.packed(mixture.coefficients[_OTHERS].ravel(), mixture.rates.log_factors, curve)


def _of_tracks(
    mixture: Mixture,
    free: _Fitted,
    clues: Clues,
    hits: HitLikelihood,
    fixed: list[tuple[Array, Array]] | None = None,
) -> tuple[float, Array]:
    """The log likelihood, and each track's slope by each free value."""
    found = hits.posterior(
        fixed or hits.of_each(mixture.rates.log_factors), mixture.log_prior(clues)
    )
    counts = (np.isfinite(found.log_likelihood) & np.isnan(clues.stated[:, 0]))[:, None]
    chance = np.where(counts, found.chance, 0.0)
    surplus = np.where(counts, chance - np.exp(mixture.log_shares(clues)), 0.0)[:, _OTHERS]
    by_shares = (surplus[:, :, None] * mixture.terms(clues)[:, None]).reshape(len(chance), -1)
    by_curve = np.zeros((len(chance), 0))
    if mixture.ionisation is not None:
        changes = _slopes(
            lambda v: BetheCurve(*v).log_likelihood(clues), np.array(mixture.ionisation)
        )
        by_curve = np.where(chance > 0, chance * changes, 0.0).sum(axis=2).T
    return np.nansum(found.log_likelihood), free.packed(by_shares, found.slope, by_curve)


def _information(mixture: Mixture, free: _Fitted, clues: Clues, hits: HitLikelihood) -> Array:
    slopes = _of_tracks(mixture, free, clues, hits)[1]
    widths = free.packed(np.tile(WIDTHS, len(_OTHERS)), SPREADS, CURVE_SPREADS)
    return fishers(slopes) / _firmness(clues) + np.diag(np.minimum(widths, 10) ** -2.0)


def _errors(mixture: Mixture, free: _Fitted, clues: Clues, hits: HitLikelihood) -> Array:
    covariance = np.linalg.inv(_information(mixture, free, clues, hits))
    by_values = _slopes(lambda v: _shares(free.unpacked(v, mixture), clues), _values(mixture, free))
    return np.sqrt(np.einsum("is,ij,js->s", by_values, covariance, by_values))


def _slopes(function: Callable[[Array], Array], values: Array) -> Array:
    centre = function(values)
    return (
        np.array([function(values + step) - centre for step in _STEP * np.eye(len(values))]) / _STEP
    )
