"""The forward and backward Kalman filters, in information form."""

from nomadfit.kalman.group import Group
from nomadfit.kalman.step import Noise, affine
from nomadfit.numerics.control import Carried, Index, loop, when
from nomadfit.numerics.lanes import Real, clip, magnitude, maximum
from nomadfit.numerics.matrices import (
    Matrix,
    Vector,
    apply,
    congruence,
    dot,
    invert_triangular,
    pack,
    unpack,
)
from nomadfit.numerics.quadratic import add_measurement, add_noise, descent, minimise, nothing_known
from nomadfit.physics.helix import DEPENDENCE, PARAMETERS, State
from nomadfit.physics.matter import LOWEST_MOMENTUM, SLOWEST

_DEPENDENCE = (PARAMETERS, *DEPENDENCE)  # the constant 1 comes first

# One pass moves the reference no further than its linearisation can be trusted.
LARGEST_TURN = 0.3
LARGEST_DIP_CHANGE = 0.5


def filter_backward(group: Group, final: Index) -> None:
    """Only the final pass fills `backward`. The others leave there what `advance` needs."""
    carried = Carried(pack(nothing_known(PARAMETERS)))
    group.backward[group.length - 1] = nothing_known(PARAMETERS)
    for done in loop(group.length - 1):
        k = group.length - done - 2
        arriving = _with_noise(with_hit(unpack(carried.get()), group, k + 1), group.noises[k])
        with when(final < 1):
            group.forward[k] = arriving
        leaving = congruence(arriving, _step(group, k))
        carried.set(pack(leaving))
        with when(final):
            group.backward[k] = leaving
    group.backward[0] = unpack(carried.get())


def filter_forward(group: Group) -> None:
    group.forward[0] = with_hit(nothing_known(PARAMETERS), group, Index.of(0))
    for k in loop(group.length - 1):
        moved = congruence(group.forward[k], invert_triangular(_step(group, k), _DEPENDENCE))
        group.forward[k + 1] = with_hit(_with_noise(moved, group.noises[k]), group, k + 1)


def advance(group: Group) -> None:
    """Move the reference to the smoothed track, without the cost of a forward filter.

    From the best first state, each step takes the noise that the later hits ask for.
    """
    first = Index.of(0)
    carried = Carried(minimise(with_hit(group.backward[0], group, first)).position)
    move_reference(group, first, carried.get(), 1.0)
    for k in loop(group.length - 1):
        deviation = apply(_step(group, k), [*carried.get(), 1.0])[:-1]
        wanted = descent(group.forward[k], deviation)
        for direction, variance in group.noises[k].shifts():
            size = variance * dot(direction, wanted)
            deviation = [old + size * part for old, part in zip(deviation, direction, strict=True)]
        carried.set(deviation)
        move_reference(group, k + 1, deviation, 1.0)


def move_reference(group: Group, k: Index, deviation: Vector, share: Real) -> None:
    old, change = group.points[k], State(*deviation)
    change = change._replace(
        bend=clip(change.bend, maximum(magnitude(old.bend), 2.0)),
        tan_lambda=clip(change.tan_lambda, LARGEST_DIP_CHANGE * (1.0 + magnitude(old.tan_lambda))),
        phi=clip(change.phi, LARGEST_TURN),
    )
    moved = State(*(was + share * by for was, by in zip(old.state, change, strict=True)))
    slowest = maximum(SLOWEST * group.job.species.daughter_mass, LOWEST_MOMENTUM)
    bend = clip(moved.bend, (2.0 + 2.0 * magnitude(moved.tan_lambda)) / slowest)
    group.points.update(k, **moved._replace(bend=bend)._asdict())


def with_hit(form: Matrix, group: Group, k: Index) -> Matrix:
    reading = group.readings[k]
    return add_measurement(form, group.gradient(k), reading.residual, reading.weight)


def _with_noise(form: Matrix, noise: Noise) -> Matrix:
    for direction, variance in noise.shifts():
        form = add_noise(form, direction, variance)
    return form


def _step(group: Group, k: Index) -> Matrix:
    return affine(group.jacobians[k], group.offsets[k])
