"""Fit and weigh the same hits as each species in turn."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array, Batch
from nomadfit.columns import PRIORS
from nomadfit.errors import NomadfitError
from nomadfit.kalman.fit import Fit
from nomadfit.models.parameters import Q_OVER_PT
from nomadfit.physics.particles import SPECIES, Particle
from nomadfit.weighing.bayes import clear_breaks, weighed_after
from nomadfit.weighing.cases import Weighed, joined_by_species, stacked


class Clues(NamedTuple):
    """What tells a track's species beside its hits. NaN where it is not known."""

    charge: Array  # 0 if it is not measured
    momentum: Array  # along the track, with a column for each of SPECIES
    momentum_spread: Array  # its relative error
    dedx: Array
    dedx_error: Array
    stated: Array  # the user's own chances, with a column for each of SPECIES


class Hypotheses(NamedTuple):
    weighed: dict[int, Weighed]  # by the place in SPECIES
    clues: Clues
    scattering: float

    @classmethod
    def joined(cls, parts: Sequence["Hypotheses"]) -> "Hypotheses":
        each = joined_by_species([part.weighed for part in parts])
        return cls(each, stacked([part.clues for part in parts]), parts[0].scattering)


@np.errstate(all="ignore")  # a hopeless track overflows on the way to its status
def hypotheses_of(
    batch: Batch,
    as_pions: Fit,
    particles: Collection[Particle],
    momentum: float | None,
    scattering: float,
    in_detail: bool,
) -> Hypotheses:
    """Likelihoods must be of the same hits, so the fit as pions has judged them for all.

    `scattering` multiplies Highland's variance. Only `in_detail` are the decays placed.
    """
    fit, tracks = as_pions, as_pions.fitted
    first, is_measured = fit.at_first_hit(tracks), fit.tracks.measured.momentum[tracks]
    rigidity, error = first.rigidity()
    charge = fit.per_track(tracks, np.sign(first.state[:, Q_OVER_PT]) * is_measured, 0.0)
    spread = fit.per_track(tracks, np.where(is_measured, error / rigidity, 0.0))
    found, momenta = {}, np.full((len(batch), len(SPECIES)), np.nan)
    for own, search in fit.as_each(particles, momentum, scattering, clear_breaks):
        (particle,) = own.species.particles
        place, places = SPECIES.index(particle), in_detail and particle.decays
        found[place] = weighed_after(search, own, other_parent=False, places=places)
        momenta[:, place] = found[place].tracks.momentum
    dedx = _column(batch, "tracks/dedx"), _column(batch, "tracks/dedx_error")
    clues = Clues(charge, momenta, spread, *dedx, _stated(batch))
    return Hypotheses(dict(sorted(found.items())), clues, scattering)


def _column(batch: Batch, name: str) -> Array:
    if name not in batch:
        return np.full(len(batch), np.nan)
    if batch[name].ndim != 1:
        raise NomadfitError(f"/{name} must have one number for each track")
    return batch[name].astype(float)


def _stated(batch: Batch) -> Array:
    """A species without a value has no chance. A track without any has said nothing."""
    stated = np.column_stack([_column(batch, name) for name in PRIORS])
    if len(bad := np.argwhere((stated < 0) | np.isinf(stated))):
        row, place = bad[0]
        raise NomadfitError(
            f"track {batch['tracks/track_id'][row]} has {stated[row, place]:g} in /{PRIORS[place]}:"
            " give a probability, or NaN if there is none"
        )
    stated = np.nan_to_num(stated)
    return stated / stated.sum(axis=1, keepdims=True)
