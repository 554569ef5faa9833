"""Weigh a clear break with the right mass behind it, where the hits there can tell.

A fit has one mass behind a break, but each cause leaves its own. A decay leaves the daughter's,
and a scatter the parent's. An interaction may leave either: a kaon's strangeness goes on in the
leading particle about as often as not, and a pion is hardly heavier than the muon.
"""

from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array
from nomadfit.kalman.jump_likelihood import JumpScan
from nomadfit.kalman.species_fits import ALIKE_SCATTERING
from nomadfit.models.material_effects import ParticleHypothesis
from nomadfit.simd.memory import fields
from nomadfit.weighing.evidence import OF_DECAY, SHARES, Evidence
from nomadfit.weighing.rates import INTERACTION

STAYS_HEAVY = 0.5  # the share of interactions


class BreakCase(NamedTuple):
    """Of tracks, each without one of its breaks."""

    evidence: Array  # a row each
    log_likelihood: Array  # to which that is relative

    def correct(self, rows: Array, other: "BreakCase", is_decay: Array) -> None:
        """`other` has these rows with the mass that their fit lacks. If it failed, they stay."""
        both = [np.stack([ours[rows], theirs]) for ours, theirs in zip(self, other, strict=True)]
        as_parent, as_daughter = (
            BreakCase(*(each[side.astype(int), np.arange(len(rows))] for each in both))
            for side in (is_decay, ~is_decay)
        )
        evidence = _with_own_masses(as_parent, as_daughter)
        is_sound = np.isfinite(evidence[:, SHARES]).all(axis=1)
        self.evidence[rows[is_sound]] = evidence[is_sound]
        self.log_likelihood[rows[is_sound]] = as_parent.log_likelihood[is_sound]


def tells_masses(jumps: JumpScan, tracks: Array, hypothesis: ParticleHypothesis) -> Array:
    """Whether the two would scatter differently at the end of each track."""
    end, own = jumps.on(jumps.first_step[tracks + 1] - 1), hypothesis.take(tracks)
    energy_squared = (1 + end.tan_lambda**2) / end.q**2 + own.mass**2
    return own.mass**2 - own.daughter_mass**2 > ALIKE_SCATTERING * energy_squared


def _with_own_masses(as_parent: BreakCase, as_daughter: BreakCase) -> Array:
    rows, gain = as_parent.evidence.copy(), as_daughter.log_likelihood - as_parent.log_likelihood
    rows[:, OF_DECAY] = as_daughter.evidence[:, OF_DECAY]
    found, daughter = fields(Evidence, rows), fields(Evidence, as_daughter.evidence)
    found.decay[:] += gain
    found.other_decay[:] += gain

    shares, top = rows[:, SHARES], np.maximum(found.rivals, daughter.rivals + gain)
    lighter = as_daughter.evidence[:, SHARES][:, INTERACTION] * np.exp(daughter.rivals + gain - top)
    shares *= np.exp(found.rivals - top)[:, None]
    shares[:, INTERACTION] += (1 - STAYS_HEAVY) * (lighter - shares[:, INTERACTION])
    total = np.maximum(sum(shares.T), np.finfo(float).tiny)
    shares /= total[:, None]
    found.rivals[:] = top + np.log(total)
    return rows
