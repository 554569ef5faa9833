"""Leave out the process noise that the hits cannot notice.

Of a step's five shifts, the two offsets and the straggling are often tiny beside the two kinks, and
the filters skip a shift that no lane has. One is left out only if it widens no combination of the
hits by more than the noise itself may change once the reference has converged.
"""

from nomadfit.models.material_effects import Crossing, ProcessNoise
from nomadfit.models.parameters import PHI, Q_OVER_PT, TAN_LAMBDA
from nomadfit.physics.material import straggling_cutoff
from nomadfit.simd.control import Carried, Index
from nomadfit.simd.lanes import Condition, Real, indicator, maximum, minimum, where
from nomadfit.simd.matrices import Matrix

NEGLIGIBLE_SHARE = 0.01  # of a variance
GATHERED = 4  # steps, whose straggling may be applied together
_LEAST_KINK = 1e-30  # rad^2


class Straggling:
    """Variances of q/pT. Those under `unnoticed` are tiny beside the least that a fit has."""

    def __init__(self, whole: Real, unnoticed: Real) -> None:
        self._is_felt = 1.0 - indicator(whole < unnoticed)
        self._unnoticed, self._owed = unnoticed, Carried([0.0])

    def due(self, k: Index, variance: Real) -> Real:
        """For the steps in their order. All lanes put it off to the same ones, while they can."""
        owed, place = self._owed.get()[0] + self._is_felt * variance, k - k // GATHERED * GATHERED
        waits = (owed < self._unnoticed) & (place.lanes < GATHERED - 1)
        self._owed.set([where(waits, owed, 0.0)])
        return where(waits, 0.0, owed)


class NoiseScales:
    """What a track's small shifts are held against. All hits and steps must be added first."""

    def __init__(self) -> None:
        self._weight, self._sums = Carried([0.0]), Carried([0.0] * 3)

    def add_hit(self, weight: Real) -> None:
        self._weight.set([maximum(weight, self._weight.get()[0])])

    def add_step(
        self, noise: ProcessNoise, crossing: Crossing, jacobian: Matrix, is_real: Condition
    ) -> None:
        """A step that only pads a lane may still turn a little in a field map."""
        # Even perfect hits see a step's bending only through its scattering.
        turn = jacobian[PHI][Q_OVER_PT] ** 2 + jacobian[TAN_LAMBDA][Q_OVER_PT] ** 2
        information = where(is_real, turn / (noise.phi_variance + _LEAST_KINK), 0.0)
        self._sums.add([information, noise.q_over_pt_variance, crossing.straggling])

    def straggling(self, highland: Real, whole_xi: Real, share: Real) -> "Straggling":
        information, variance, straggling = self._sums.get()
        whole = variance + straggling * straggling_cutoff(1e30, whole_xi)
        return Straggling(whole, share * highland / (information + 1e-300))

    def feels_offsets(self, noise: ProcessNoise, arc: Real, share: Real) -> Real:
        """At a wavenumber w along the hits, offsets of variance a add a / w^2 to the hits' own
        sigma^2 and to (theta L)^2 / w^4 from the kinks. That is at most a / (2 sigma theta L) of
        those two. Beside one large kink, only sigma^2 counts."""
        (weight,) = self._weight.get()
        lever = minimum(4.0 * noise.dip_variance * arc * arc * weight, 1.0)
        return 1.0 - indicator((noise.x_variance * weight) ** 2 < share * share * lever)
