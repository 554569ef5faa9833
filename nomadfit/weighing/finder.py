"""A track finder cuts tracks at large kinks, so a whole track says nothing against those."""

import numpy as np

from nomadfit.batch import Array
from nomadfit.physics.particles import DECAY_MODES
from nomadfit.weighing.accidents import LOWEST_RUNG, RUNG_RATIO, RUNGS
from nomadfit.weighing.cases import Tracks
from nomadfit.weighing.modes import two_body_modes
from nomadfit.weighing.rates import KNOWN
from nomadfit.weighing.scatters import INELASTIC_KICK, KICKS

EDGE_QUANTILE = 0.9  # beyond it lie the angles that are mismeasured, near a track's ends
FEWEST_KINKS = 10
_COSINES = (np.arange(32) + 0.5) / 16 - 1  # of a daughter, in its parent's rest frame


def largest_kink(tracks: Tracks, quantile: float = EDGE_QUANTILE) -> float:
    """About the angle in radians up to which kinks stay on these tracks. Infinite if few do."""
    angles = tracks.clear_angle[tracks.clear_angle > 0]
    return float(np.quantile(angles, quantile)) if len(angles) >= FEWEST_KINKS else np.inf


def accidents_beyond(tracks: Tracks, limit: float) -> Array:
    """How often each cause up to the interactions usually kinks a track visibly, and this far."""

    def beyond(kick: float, kept: float = 1.0) -> Array:
        return np.exp(-0.5 * (limit * kept * tracks.momentum / kick) ** 2)

    kept = 1 / (1 + LOWEST_RUNG * RUNG_RATIO ** np.arange(RUNGS))
    leading = np.average([beyond(INELASTIC_KICK, k) for k in kept], 0, kept * (1 - kept))
    shares = np.column_stack([*(beyond(kick.width) for kick in KICKS), leading])
    return np.nan_to_num(np.minimum(shares * tracks.rates[:, :KNOWN], tracks.deficit[:, :KNOWN]))


def decays_beyond(tracks: Tracks, limit: float) -> Array:
    """The share of each track's decays that do. Those to three bodies count as the others do."""
    shares = np.zeros(len(tracks.pdg))
    cos, sin = np.cos(min(limit, np.pi)), np.sin(min(limit, np.pi))
    for parent in DECAY_MODES:
        own, modes = tracks.pdg == parent.pdg, np.array(two_body_modes(parent))
        rest, beyond = parent.mass / tracks.momentum[own, None], []
        for _, _, energy, momentum in modes:
            across = momentum * rest * np.sqrt(1 - _COSINES**2)
            ahead = energy + momentum * np.hypot(1, rest) * _COSINES
            beyond.append(np.mean(across * cos > ahead * sin, axis=1))
        shares[own] = np.average(beyond, 0, modes[:, 0])
    return np.fmin(shares, tracks.ruled_out)
