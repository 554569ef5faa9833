"""The iterations, for rigid bodies."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nomadfit.alignment.bodies.derivatives import Crossings, levers_squared
from nomadfit.alignment.bodies.distortions import Likeness
from nomadfit.alignment.bodies.model import Bodies
from nomadfit.alignment.bodies.modes import MOST_EIGENMODES, BodyModes, find_body_modes, rough_step
from nomadfit.alignment.iterations import (
    BOWING_SHIFT,
    STALE_FOR_ERRORS,
    Iterations,
    MapBatches,
    Solution,
)
from nomadfit.alignment.modes import FEWEST_HITS
from nomadfit.alignment.response import Measurements, forces, stiffness, used_hits
from nomadfit.alignment.sample import SAMPLE_HITS, ReadBatches, Sample, count_hits, draw_sample
from nomadfit.alignment.selection import Selected
from nomadfit.alignment.sums import Sums
from nomadfit.batch import Array
from nomadfit.detector.model import Detector, Sensors
from nomadfit.kalman.fit import Fit
from nomadfit.options import FitOptions

OWN_SLACK_HITS = 200  # on a sensor, to give it a slack of its own
MOST_OWN_SLACKS = 300
# A sensor has lost its hits if it keeps so small a share of them, against the share of all.
LOSING_SHARE, LOSING_HITS = 0.3, 2 * FEWEST_HITS
LONG_SHIFT, LONG_TURN = 0.01, 2e-3  # cm and radians, rms: after such a step the tracks are others
SETTLED_MANY = 0.3  # errors; the step after one of this size is a quarter as long, and costly


@dataclass(frozen=True, eq=False)
class BodyAlignment(Solution[BodyModes]):
    bodies: Bodies
    losing: tuple[int, ...]  # sensors most of whose hits the cuts reject

    def pulls(self, true_correction: Array) -> Array:
        """Of the parameters that were solved for, against the truth without its held modes."""
        known = self.errors > 0
        miss = self.correction - self.modes.solved_part(true_correction)
        return miss[known] / self.errors[known]


def align_bodies(
    read: ReadBatches,
    detector: Detector,
    options: FitOptions,
    bodies: Bodies,
    mapped: MapBatches = map,
    sample_hits: int = SAMPLE_HITS,
) -> BodyAlignment:
    """`read` gives all the tracks, batch by batch, each time it is called."""
    sample = draw_sample(read, bodies.of_sensor + 1, sample_hits)
    solver = _BodyIterations(detector, options, bodies, sample, mapped)
    found = solver.solve(read)
    return BodyAlignment(**vars(found), bodies=bodies, losing=solver.losing)


def _pools(sensors: Sensors, alone: Array) -> Array:
    """Sensors of one group and kind share their slack, but for those that are alone."""
    group = np.unique(sensors.group, return_inverse=True)[1]
    own = np.where(alone, np.arange(len(sensors)), -1)
    kinds = np.c_[own, group, sensors.shape, np.nan_to_num(sensors.resolution)]
    for columns in (kinds, kinds[:, [0, 2, 3, 4]], kinds[:, [0, 2]]):
        pool = np.unique(columns, axis=0, return_inverse=True)[1].ravel()
        if pool.max() < 2 * MOST_OWN_SLACKS:
            break
    return 2 * pool[:, None] + np.arange(2)


class _BodyIterations(Iterations[BodyModes]):
    remedy = "give more tracks, or move many sensors as one with --groups"

    def __init__(
        self,
        detector: Detector,
        options: FitOptions,
        bodies: Bodies,
        sample: Sample,
        mapped: MapBatches,
    ) -> None:
        self._bodies = self._placed = bodies
        self._given, _ = count_hits(sample.pieces, len(detector.sensors))
        self._alone = self._given >= OWN_SLACK_HITS
        self._alone &= self._alone.sum() <= MOST_OWN_SLACKS
        pools = _pools(detector.sensors, self._alone)
        super().__init__(
            detector, options, sample, mapped, 6 * len(bodies), bodies.of_sensor, pools
        )
        self._found: BodyModes | None = None
        self.losing: tuple[int, ...] = ()

    def _settle_on_sample(self) -> None:
        """A sensor much further off than its pool loses its hits, until it has its own slack."""
        super()._settle_on_sample()
        if 0 < (lost := self._are_losing() & ~self._alone).sum() <= MOST_OWN_SLACKS:
            self._use_pools(_pools(self._detector.sensors, self._alone | lost))
            super()._settle_on_sample()
        self.losing = tuple(np.flatnonzero(self._are_losing()).tolist())

    def _are_losing(self) -> Array:
        kept = self._sums(self._sample.pieces).hits
        expected = self._given * kept.sum() / self._given.sum()
        expected[list(self.unrelated)] = 0
        return (expected >= LOSING_HITS) & (kept < LOSING_SHARE * expected)

    def _corrected(self, correction: Array) -> Detector:
        return self._bodies.corrected(self._detector, correction)

    def _move_to(self, correction: Array) -> None:
        super()._move_to(correction)
        self._placed = self._bodies.placed(correction)

    def _sums_of(self, selected: Selected) -> Sums:
        fit, hits = selected.fit, used_hits(selected.fit, selected.accepted)
        measured = Measurements.of(fit, hits)
        derivatives = Crossings.of(fit, measured).derivatives(self._placed)
        gradient = derivatives.T @ forces(fit.hit_fits, *measured)
        return Sums.of(selected, gradient, hits, levers_squared(fit, hits, self._placed))

    def _hessian_of(
        self, fit: Fit, tracks: Array, weights: Array
    ) -> tuple[sparse.csr_array, Likeness]:
        measured = Measurements.of(fit, used_hits(fit, tracks))
        crossings = Crossings.of(fit, measured)
        derivatives = crossings.derivatives(self._placed)
        answers = stiffness(fit, tracks, measured, weights) @ derivatives
        return derivatives.T.tocsr() @ answers, Likeness.of(self._detector, crossings, derivatives)

    def _added(self, hessians: Iterator[tuple[sparse.csr_array, Likeness]]) -> sparse.csr_array:
        self._found = self._hessian = None  # they are large
        hessian, self._likeness = next(hessians)
        for more, likeness in hessians:
            hessian, self._likeness = hessian + more, self._likeness.plus(likeness)
        return hessian

    def _scale_hessian(self, sums: Sums) -> None:
        """Not needed: it is measured again when the hits change, and its inverse is kept."""

    def _modes(self, sums: Sums) -> BodyModes:
        if self._found is None:
            parts = sums, self._hessian, self._likeness, self.correction
            self._found = find_body_modes(self._detector.sensors, self._bodies, *parts)
        return self._found

    def _early_step(self, sums: Sums) -> float:
        better = rough_step(
            self._detector.sensors, self._bodies, sums, self._hessian, self.correction
        )
        if better is None:
            return super()._early_step(sums)
        return self._step_to(better, sums, int(np.count_nonzero(better)))

    def _is_stale(self, sums: Sums, tolerance: float) -> bool:
        """Where a body has few hits, one track may be all that fixes a weak mode. If the gradient
        has that track and the Hessian has not, a step overshoots many times."""
        if not self._hessian_hits.any():
            return True
        now, then = (self._bodies.total(each) for each in (sums.hits, self._hessian_hits))
        return bool(np.any(abs(now - then) > STALE_FOR_ERRORS * then))

    def _settled(self, modes: BodyModes) -> float:
        return SETTLED_MANY if modes.count > MOST_EIGENMODES else super()._settled(modes)

    def _is_long(self, step: Array) -> bool:
        shift, turn = np.sqrt(np.mean(step.reshape(-1, 2, 3) ** 2, axis=(0, 2)))
        return bool(shift > LONG_SHIFT or turn > LONG_TURN)

    def _is_bowed(self, modes: BodyModes) -> bool:
        """The shifts count only where they stand out from their errors."""
        shifts, variances = (
            each.reshape(-1, 6)[:, :3] for each in (self.correction, modes.variances)
        )
        resolution = self._detector.sensors.resolution[self._bodies.first_sensor, :1]
        squares = (shifts**2 / (variances + resolution**2))[variances > 0]
        return bool(squares.sum() > BOWING_SHIFT**2 * len(squares))
