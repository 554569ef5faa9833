"""What the hits say about a break anywhere on one step, for searches and for Bayes factors.

The paper's fits put a break at a hit. A real one lies between two, and its kink then also offsets
the track at the next plane. So the jump is placed in the middle of the step, and its true place
along the step is integrated out as a Gaussian.
"""

from typing import NamedTuple

from nomadfit.codes import BreakKind
from nomadfit.kalman.group import Group
from nomadfit.kalman.linearise import KINK_VARIANCE, LEAST_BEND
from nomadfit.kalman.smoother import HitResult, Join, jump_information
from nomadfit.kalman.step import swing
from nomadfit.numerics.control import Index
from nomadfit.numerics.elementary import log, sqrt
from nomadfit.numerics.lanes import Real, clip, magnitude, maximum, where
from nomadfit.numerics.matrices import (
    Factors,
    Matrix,
    Vector,
    add_diagonal,
    add_outer,
    dot,
    factorise,
    identity,
    pack,
    submatrix,
    unpack,
)
from nomadfit.physics.helix import BEND, PARAMETERS
from nomadfit.physics.particles import CURVATURE_PER_TESLA

DIP_JUMP, PHI_JUMP, BEND_JUMP = range(3)
JUMPS = {
    BreakKind.PHOTON: (BEND_JUMP,),
    BreakKind.SCATTER: (DIP_JUMP, PHI_JUMP),
    BreakKind.DECAY: (DIP_JUMP, PHI_JUMP, BEND_JUMP),
}
WIDEST_BEND_JUMP = 10.0  # times the bend
UNIFORM_INFORMATION = 12.0  # one over the variance of a uniform share of the step


class Place(NamedTuple):
    """A jump d of (tan_lambda, phi, bend) has the log likelihood ratio
    gain + pulls . d - d^T information d / 2 against no break."""

    dip_pull: Real
    phi_pull: Real
    bend_pull: Real
    information_0: Real
    information_1: Real
    information_2: Real
    information_3: Real
    information_4: Real
    information_5: Real
    gain: Real
    z: Real  # the best place on the step
    z_variance: Real
    bend: Real  # before the step, if there is no jump
    bend_by_dip: Real  # how a jump changes that estimate
    bend_by_phi: Real
    bend_by_bend: Real
    bend_variance: Real
    tan_lambda: Real
    path: Real  # zero if the step is too near an end to hold a break
    thickness: Real
    xi: Real
    hit_pull: Real  # of the node's own hit, and zero without one
    free_drop: Real  # fall of chi-square if all three parameters may jump

    @property
    def pulls(self) -> Vector:
        return self[:3]

    @property
    def information(self) -> Matrix:
        return unpack(self[3:9])

    def bend_before(self, jump: Vector) -> Real:
        return dot((self.bend_by_dip, self.bend_by_phi, self.bend_by_bend), jump, self.bend)

    def free_fit(self, kind: BreakKind) -> tuple[Vector, Factors]:
        return _free_fit(self.pulls, self.information, self.bend, JUMPS[kind])

    def chi2_drop(self, kind: BreakKind) -> Real:
        pulls, factors = self.free_fit(kind)
        possible = self.path > 0.0
        if kind == BreakKind.PHOTON:  # which can only take momentum away
            jump = factors.solve(pulls)[0]
            possible = possible & (jump * (2.0 * self.bend_before((0.0, 0.0, jump)) + jump) > 0.0)
        return where(possible, factors.norm(pulls) + 2.0 * self.gain, 0.0)


def _free_fit(
    pulls: Vector, information: Matrix, bend: Real, chosen: tuple[int, ...]
) -> tuple[Vector, Factors]:
    """Wide priors keep the jump finite where one side has too few hits to measure it."""
    widest = WIDEST_BEND_JUMP * maximum(magnitude(bend), LEAST_BEND)
    priors = (1 / KINK_VARIANCE, 1 / KINK_VARIANCE, 1.0 / widest**2)
    bounded = submatrix(add_diagonal(information, priors), chosen)
    return [pulls[i] for i in chosen], factorise(bounded)


def place(group: Group, k: Index, joined: Join, hit: HitResult, allowed: Real) -> Place:
    point, crossing, heading = group.points[k], group.crossings[k], group.headings[k]
    half = 0.5 * crossing.arc
    swing_x, swing_y = swing(point.tan_lambda, heading)
    turn = CURVATURE_PER_TESLA * group.media[k].field * half
    # Each jump in the middle of the step, as the jump at its start that has the same effect.
    levers = [
        joined.lever((-half, 0.0, 0.0, 1.0, 0.0, 0.0)),
        joined.lever((-half * swing_x, -half * swing_y, 0.0, 0.0, 1.0, 0.0)),
        joined.lever((0.0, 0.5 * turn * half * swing_y, 1.0, 0.0, -turn, 0.0)),
    ]
    pulls, information = jump_information(levers)
    assumed = group.job.species.inverse_momentum * sqrt(1.0 + point.tan_lambda**2)
    bend = where(group.has_field > 0.0, point.bend + joined.smoothed.position[BEND], assumed)
    wanted, factors = _free_fit(pulls, information, bend, JUMPS[BreakKind.DECAY])
    dip, phi, _ = factors.solve(wanted)

    delay = joined.lever(
        (-crossing.arc * (dip + swing_x * phi), -crossing.arc * swing_y * phi, 0.0, 0.0, 0.0, 0.0)
    )
    coupling = [lever.overlap(delay) for lever in levers]
    variance = 1.0 / (UNIFORM_INFORMATION + maximum(delay.overlap(delay), 0.0))
    pulls = [pull - by * delay.pull * variance for pull, by in zip(pulls, coupling, strict=True)]
    information = add_outer(information, coupling, -variance)
    wanted, factors = _free_fit(pulls, information, bend, JUMPS[BreakKind.DECAY])
    share = 0.5 + clip((delay.pull - dot(coupling, factors.solve(wanted))) * variance, 0.5)

    smoothing = joined.smoothed.factors
    by_bend = smoothing.forward(identity(PARAMETERS)[BEND])
    scaled = smoothing.scaled(by_bend)
    z, dz = group.nodes[k].z, group.nodes[k + 1].z - group.nodes[k].z
    has_hit = magnitude(hit.pull) * point.used > 0.0
    numbers = [*pulls, *pack(information)]
    numbers += [0.5 * (delay.pull**2 * variance + log(UNIFORM_INFORMATION * variance))]
    numbers += [z + share * dz, variance * dz * dz, bend]
    numbers += [-dot(scaled, lever.backward) for lever in levers]
    numbers += [dot(scaled, by_bend), point.tan_lambda, crossing.path * allowed]
    numbers += [crossing.thickness, crossing.xi / crossing.inverse_beta_squared]
    found = Place._make([*numbers, where(has_hit, hit.pull, 0.0), 0.0])
    return found._replace(free_drop=found.chi2_drop(BreakKind.DECAY))
