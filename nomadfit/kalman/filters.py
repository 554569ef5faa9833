"""The forward and backward Kalman filters, in information form."""

from collections.abc import Iterator
from contextlib import nullcontext

from nomadfit.kalman.sweep import Workspace
from nomadfit.models.material_effects import KINKS, LOSS, OFFSETS
from nomadfit.models.parameters import PARAMETERS, State
from nomadfit.simd.control import Carried, Index, loop, when, when_any
from nomadfit.simd.elementary import log
from nomadfit.simd.lanes import Real
from nomadfit.simd.matrices import Matrix, Vector, apply, dot
from nomadfit.simd.quadratic import Minimum, add_measurement, add_noise, minimise, nothing_known


def filter_backward(work: Workspace) -> Real:
    """Fills `backward`, and the `gains` that `find_corrections` needs.

    If jumps are wanted, returns the logarithm of the determinant by which the process noise widens
    the distribution of the hits.
    """
    packing, last, widening = work.packing, work.length - 1, Carried([0.0])
    work.noisy_steps.set([0.0])
    work.backward[last] = nothing_known(PARAMETERS)
    # Read back, not literal zeros: the last hit must round as it does in a lane that is padded.
    known = Carried(packing.pack(update(work.backward[last], work, last)))
    for done in loop(last):
        k, kept = last - done - 1, Carried([1.0])
        for kind in _each_kind(work, k, backward=True):
            found = add_noise(packing.unpack(known.get()), _shifts(work, k, kind)[::-1])
            known.set(packing.pack(found.form))
            kept.set([kept.get()[0] * found.kept])
            for shift, gain in zip(reversed(kind), found.gains, strict=True):
                work.gains[shift][k] = gain
        later = work.model.pulled_back(packing.unpack(known.get()), _affine_step(work, k))
        work.backward[k] = later
        known.set(packing.pack(update(later, work, k)))
        work.noisy_steps.add([1.0 - kept.get()[0]])
        with when(work.sweep.jumps.height):
            widening.add([-log(kept.get()[0])])
    return widening.get()[0]


def filter_forward(work: Workspace) -> None:
    packing = work.packing
    work.forward[0] = update(nothing_known(PARAMETERS), work, Index.of(0))
    for k in loop(work.length - 1):
        work.model.prefetch(work.next_first_node + k.lanes)  # while the memory has nothing to do
        known = Carried(packing.pack(work.model.pushed_on(work.forward[k], _affine_step(work, k))))
        for kind in _each_kind(work, k):
            found = add_noise(packing.unpack(known.get()), _shifts(work, k, kind))
            known.set(packing.pack(found.form))
        work.forward[k + 1] = update(packing.unpack(known.get()), work, k + 1)


def update(information: Matrix, work: Workspace, k: Index) -> Matrix:
    """Add a node's hit, one measured coordinate at a time."""
    for records, gradient in zip(work.measurements, work.model.gradients(k), strict=True):
        information = add_measurement(information, gradient, records[k].residual, records[k].weight)
    return information


def at_first_node(work: Workspace) -> Minimum:
    return minimise(update(work.backward[0], work, Index.of(0)))


def find_corrections(work: Workspace, first: Vector) -> None:
    """The smoothed deviation at every node, without the cost of a forward filter.

    From the best first state, each step takes the noise that the later hits ask for.
    """
    deviation = Carried(first)
    work.corrections[0] = State(*deviation.get())
    for k in loop(work.length - 1):
        deviation.set(apply(_affine_step(work, k), [*deviation.get(), 1.0])[:-1])
        for kind in _each_kind(work, k):
            for shift, (direction, _) in zip(kind, _shifts(work, k, kind), strict=True):
                size = dot(work.gains[shift][k], [*deviation.get(), 1.0])
                deviation.add([size * part for part in direction])
        work.corrections[k + 1] = State(*deviation.get())


def inverse_step(work: Workspace, k: Index) -> Matrix:
    return work.model.invert(_affine_step(work, k))


def _affine_step(work: Workspace, k: Index) -> Matrix:
    """The step as one matrix that acts on (deviation from the reference, 1)."""
    rows = zip(work.model.jacobian(k), work.offsets[k], strict=True)
    return [*([*row, shift] for row, shift in rows), [0.0] * PARAMETERS + [1.0]]


def _each_kind(work: Workspace, k: Index, backward: bool = False) -> Iterator[range]:
    """The caller's body runs for the kinks, and for the smaller shifts if any lane has them."""
    for kind in (LOSS, OFFSETS, KINKS) if backward else (KINKS, OFFSETS, LOSS):
        is_absent = sum(variance for _, variance in _shifts(work, k, kind)) <= 0.0
        with nullcontext() if kind is KINKS else when_any(~is_absent):
            yield kind


def _shifts(work: Workspace, k: Index, kind: range) -> list[tuple[Vector, Real]]:
    return [*work.noises[k].shifts()][kind.start : kind.stop]
