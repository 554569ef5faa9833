"""Sum the evidence for a decay, and for its rivals, over the steps of each track."""

from collections.abc import Iterator
from typing import NamedTuple

from nomadfit.codes import BreakKind
from nomadfit.kalman.jump_likelihood import JumpLikelihood, JumpScan
from nomadfit.simd.control import Carried, loop, when_any
from nomadfit.simd.elementary import exp, sqrt
from nomadfit.simd.jit import kernel
from nomadfit.simd.lanes import Real, where
from nomadfit.simd.matrices import Vector
from nomadfit.simd.memory import Buffer
from nomadfit.simd.tracing import lane_function
from nomadfit.weighing.accidents import Accident, Accidents, three_bodies
from nomadfit.weighing.gaussian_jumps import GaussianJumps
from nomadfit.weighing.log_sum import NOTHING, LogSum
from nomadfit.weighing.modes import Mode
from nomadfit.weighing.rates import CAUSES, INTERACTION, KNOWN
from nomadfit.weighing.scatters import KICKS
from nomadfit.weighing.steps import SampledStep, Sampling, TrackSteps
from nomadfit.weighing.two_body import decay


class Evidence(NamedTuple):
    """The first three are logarithms of likelihood ratios against no accident at all. A decay has
    a place that is uniform along the track, and its rivals come as often as they usually happen.

    A row goes on with each cause's share of the rivals' sum, and then with each one's rate.
    """

    decay: Real
    other_decay: Real  # of the other parent
    rivals: Real
    path: Real
    inverse_momentum_along: Real  # the mean over that path
    # Means under the decay
    s: Real
    s_squared: Real
    step: Real  # its number on the track
    inverse_momentum: Real
    momentum_share: Real
    # The free break that fits best
    drop: Real
    angle: Real


_NAMED = len(Evidence._fields)
SHARES, RATES = slice(_NAMED, _NAMED + CAUSES), slice(_NAMED + CAUSES, _NAMED + 2 * CAUSES)
OF_DECAY = [i for i, name in enumerate(Evidence._fields) if name != "rivals"]


class Weighing(NamedTuple):
    """Of tracks of one species. The last three tables have a Mode in each row."""

    groups: Buffer
    jumps: JumpScan
    sampling: Sampling
    evidence: Buffer  # a row a track
    mass: Real
    is_hadron: Real
    is_electron: Real
    two_bodies: Buffer
    three_bodies: Buffer
    other_parent: Buffer


def _modes(table: Buffer) -> Iterator[Mode]:
    for row in loop(table.height):
        yield Mode(*table.rows(row.lanes, len(Mode._fields)))


class _Sums:
    def __init__(self, job: Weighing, steps: TrackSteps) -> None:
        self._job, self._path = job, steps.path
        self.decays, self.others = LogSum(means=5), LogSum()
        # A hard loss is an interaction for a hadron, and a photon for an electron.
        self._rivals = [*(LogSum() for _ in range(KNOWN)), steps.wrong_hits]
        self._rates = [Carried([0.0]) for _ in range(CAUSES)]

    def add(self, sample: SampledStep) -> None:
        job, (step, number, counts, weight) = self._job, sample
        share, place = (
            weight * step.path / self._path,
            (step.s, step.s**2 + step.s_variance, number),
        )
        for mode in _modes(job.two_bodies):
            found = decay(step, mode.bodies)
            self.decays.add(counts, found.evidence, share * mode.branching, (*place, *found[1:]))
        for mode in _modes(job.other_parent):
            self.others.add(counts, decay(step, mode.bodies).evidence, share * mode.branching)

        accidents, jumps = Accidents(step, job.mass, job.is_hadron), GaussianJumps(step)

        def rival(cause: int, accident: Accident) -> None:
            happens, rate = counts & (accident.rate > 0.0), weight * accident.rate
            exponent, factor = jumps.ratio(*accident[1:])
            self._rivals[cause].add(happens, exponent, rate * factor)
            self._rates[cause].add([where(happens, rate, 0.0)])

        for cause, kick in enumerate(KICKS):
            rival(cause, accidents.scatter(kick))
        for rung in accidents.rungs():
            rival(INTERACTION, accidents.hard_loss(rung, job.is_electron))
            delta_ray = accidents.delta_ray(rung)
            with when_any(delta_ray.rate > 0.0):  # most rungs are beyond Tmax
                rival(KNOWN, delta_ray)
            for mode in _modes(job.three_bodies):
                accident = three_bodies(rung, mode.bodies)
                exponent, factor = jumps.ratio(*accident[1:])
                size = share * mode.branching * accident.rate * factor
                numbers = *place, rung.inverse_momentum, 1.0 - rung.lost
                self.decays.add(counts & (size > 0.0), exponent, size, numbers)

    def rivals(self) -> tuple[Real, Vector, Vector]:
        """The logarithm of their sum, each cause's share of it, and each one's rate."""
        each, whole = [part.logarithm() for part in self._rivals], LogSum()
        for part in each:
            whole.add(part > NOTHING, part, 1.0)
        logarithm = whole.logarithm()
        shares = [where(part > NOTHING, exp(part - logarithm), 0.0) for part in each]
        rates = [rate.get()[0] for rate in self._rates]
        for numbers in (shares, rates):
            photons = self._job.is_electron * numbers[INTERACTION]
            numbers[INTERACTION] -= photons
            numbers[KNOWN] += photons
        return logarithm, shares, rates


def _best_break(step: JumpLikelihood) -> Vector:
    pulls, factors = step.free_fit(BreakKind.DECAY)
    dip, phi, _ = factors.solve(pulls)
    cos_squared = 1.0 / (1.0 + step.tan_lambda**2)
    angle = sqrt(cos_squared * (cos_squared * dip * dip + phi * phi))
    return step.free_drop, angle


@lane_function
def _weigh(job: Weighing) -> None:
    for index in loop(job.groups.height):
        track = job.groups.row_as_lanes(index)
        steps = TrackSteps(job.jumps, track)
        sums = _Sums(job, steps)
        for sample in steps.sampled(job.sampling):
            sums.add(sample)
        rivals, shares, rates = sums.rivals()
        ratios = sums.decays.logarithm(), sums.others.logarithm(), rivals
        found = [*ratios, steps.path, steps.inverse_momentum, *sums.decays.means()]
        evidence = Evidence._make([*found, *_best_break(steps.best)])
        job.evidence.set_rows(track, [*evidence, *shares, *rates])


@kernel
def weigh(job: Weighing) -> None:
    _weigh(job)
