"""Bethe's logarithms, held from step to step while a track's speed hardly changes."""

from nomadfit.physics.material import BetheTerms, Motion, bethe_terms
from nomadfit.simd.control import Carried, Index, when_any
from nomadfit.simd.lanes import Real, magnitude, where

# Of beta gamma. The mean loss is then within 0.1%, and the formula itself is good to 1%.
LARGEST_DRIFT = 0.003


class HeldTerms:
    def __init__(self) -> None:
        self._held = Carried([0.0] * (1 + len(BetheTerms._fields)))

    def at(self, k: Index, particle: Motion, mass: Real) -> BetheTerms:
        """For the steps in their order, from the first on."""
        now, (then, *_) = particle.inverse_beta_gamma, self._held.get()
        holds = (magnitude(now - then) < LARGEST_DRIFT * now) & (k.lanes > 0.0)
        with when_any(~holds):
            pairs = zip(self._held.get(), (now, *bethe_terms(particle, mass)), strict=True)
            self._held.set([where(holds, *pair) for pair in pairs])
        return BetheTerms(*self._held.get()[1:])
