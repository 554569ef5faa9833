"""Move the reference trajectory by the fit's corrections, and tell when it has converged."""

from nomadfit.kalman.sweep import Workspace
from nomadfit.models.parameters import State
from nomadfit.physics.material import LOWEST_MOMENTUM, SLOWEST
from nomadfit.simd.control import Carried, Index, loop
from nomadfit.simd.elementary import sqrt
from nomadfit.simd.lanes import Condition, Real, clip, magnitude, maximum, minimum, where
from nomadfit.simd.quadratic import Minimum

# One pass moves the reference no further than its linearisation can be trusted.
LARGEST_TURN = 0.3
LARGEST_DIP_CHANGE = 0.5
# The reference has converged when the process noise no longer depends on its next correction.
# The less of the fit that noise decides, the less exactly the momentum that sets it is needed.
MOMENTUM_TOLERANCES = 0.005, 0.02  # relative
TOLERANCE_BY_SHARE = 0.002
LEAST_Q_TOLERANCE = 2e-4  # 1/GeV
DIP_TOLERANCE = 5.0  # in angle tolerances: x is linear in the dip
LARGEST_SLACK = 10.0
CALM_SHARE = 0.3


def largest_correction(work: Workspace) -> Real:
    """In tolerances."""
    largest, tolerance = Carried([0.0]), _momentum_tolerance(work)
    for k in loop(work.length):
        own = _in_tolerances(work, k, work.corrections[k], tolerance)
        largest.set([maximum(where(work.group.has(k), own, 0.0), largest.get()[0])])
    return largest.get()[0]


def seems_settled(work: Workspace, first: Minimum) -> Condition:
    """A guess from the first node alone. It only saves time: the smoother tests every node.

    The later nodes need about as much, unless the track loses energy, scatters much or has a kink.
    """
    by = State(*first.position)
    by = by._replace(q_over_pt=magnitude(by.q_over_pt) + magnitude(work.unfollowed_loss.get()[0]))
    is_calm = (_noisy_share(work) < CALM_SHARE) & (slack(work, first.value) <= 1.0)
    return is_calm & (_in_tolerances(work, Index.of(0), by, _momentum_tolerance(work)) < 1.0)


def slack(work: Workspace, chi2: Real) -> Real:
    """On the tolerances. A track that its model does not describe needs no exact solution."""
    return minimum(maximum(0.5 * sqrt(maximum(chi2, 0.0) / work.used), 1.0), LARGEST_SLACK)


def _noisy_share(work: Workspace) -> Real:
    return (work.noisy_steps.get()[0] + 1e-9) / work.used


def _momentum_tolerance(work: Workspace) -> Real:
    tightest, loosest = MOMENTUM_TOLERANCES
    return minimum(maximum(TOLERANCE_BY_SHARE / _noisy_share(work), tightest), loosest)


def _in_tolerances(work: Workspace, k: Index, by: State, momentum_tolerance: Real) -> Real:
    allowed = momentum_tolerance * magnitude(work.model.state(k).q_over_pt) + LEAST_Q_TOLERANCE
    angle = maximum(magnitude(by.phi), magnitude(by.tan_lambda) / DIP_TOLERANCE)
    return maximum(magnitude(by.q_over_pt) / allowed, angle * (1.0 / work.model.angle_tolerance))


def move_reference(work: Workspace, k: Index, share: Real) -> None:
    old, change = work.model.state(k), work.corrections[k]
    change = change._replace(
        q_over_pt=clip(change.q_over_pt, maximum(magnitude(old.q_over_pt), 2.0)),
        tan_lambda=clip(change.tan_lambda, LARGEST_DIP_CHANGE * (1.0 + magnitude(old.tan_lambda))),
        phi=clip(change.phi, LARGEST_TURN),
    )
    moved = State(*(was + share * by for was, by in zip(old, change, strict=True)))
    slowest = maximum(SLOWEST * work.hypothesis.daughter_mass, LOWEST_MOMENTUM)
    limit = (2.0 + 2.0 * magnitude(moved.tan_lambda)) * (1.0 / slowest)
    work.model.set_state(k, moved._replace(q_over_pt=clip(moved.q_over_pt, limit)))
