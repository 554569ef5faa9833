"""The compiled fit: for each group of tracks, seed, iterate, smooth and write the results."""

from nomadfit.kalman.filters import at_first_node, filter_backward, filter_forward, find_corrections
from nomadfit.kalman.linearise import linearise
from nomadfit.kalman.node_results import write_hit_fits, write_optional
from nomadfit.kalman.reference import largest_correction, move_reference, seems_settled, slack
from nomadfit.kalman.smoother import smooth_all
from nomadfit.kalman.sweep import Outcome, Sweep, Workspace
from nomadfit.models import choice  # noqa: F401  (so that a change of any model compiles anew)
from nomadfit.simd.control import Carried, Index, largest, loop, loop_while, when, when_any
from nomadfit.simd.elementary import log
from nomadfit.simd.jit import kernel
from nomadfit.simd.lanes import Real, indicator, maximum
from nomadfit.simd.matrices import Vector, pack
from nomadfit.simd.tracing import lane_function


@lane_function
def _fit_groups(sweep: Sweep) -> None:
    for index in loop(sweep.groups.height):
        work = Workspace(sweep, index)
        with when(sweep.seed):
            work.model.seed()
        totals = _iterate(work)
        _write_results(work, *totals)


@kernel
def fit_groups(sweep: Sweep) -> None:
    """Compiled once for each track model, which the type of `sweep.tables` names."""
    _fit_groups(sweep)


def _iterate(work: Workspace) -> Vector:
    """A lane that has converged waits for the others, and only repeats its last pass."""
    totals, group, passes = Carried([0.0, 0.0]), work.group, work.sweep.passes
    for done in loop_while(passes, lambda: group.is_moving):
        totals.set([linearise(work, work.sweep.negligible), filter_backward(work)])
        with when(done + 1 < passes):
            first = at_first_node(work)
            is_doubtful = ~(seems_settled(work, first) & (work.sweep.seed.lanes > 0.0))
            group.moves.set([0.0])
            with when_any(is_doubtful):
                find_corrections(work, first.position)
                group.moves.set([indicator(is_doubtful & ~(largest_correction(work) < 1.0))])
            for k in loop(work.length * largest(*group.moves.get())):
                move_reference(work, k, 1.0)
    group.moves.set([1.0])
    return totals.get()


def _write_results(work: Workspace, thickness: Real, widening: Real) -> None:
    sweep, model, start = work.sweep, work.model, Index.of(0)
    first = at_first_node(work)
    state = [ref + by for ref, by in zip(model.state(start), first.position, strict=True)]
    sweep.estimates.set_rows(
        work.track, [*state, *pack(first.factors.inverse()), *model.frame(start)]
    )
    reversals = model.reversals()
    filter_forward(work)
    smooth_all(work)
    worst_pull, worst_hit = write_hit_fits(work)
    write_optional(work)
    change = largest_correction(work)
    moves = largest(indicator(sweep.relaxation > 0.0))  # a scan that fails must not spoil it
    for k in loop(work.length):
        with when(moves):
            move_reference(work, k, sweep.relaxation)
        model.store(k)
    outcome = Outcome(
        chi2=maximum(first.value, 0.0),
        log_likelihood=0.5 * (log(first.factors.measured_volume()) - first.value - widening),
        used=work.used,
        parameters=work.parameters,
        rank=first.factors.rank(),
        change=change / slack(work, first.value),
        reversals=reversals,
        worst_pull=worst_pull,
        worst_hit=worst_hit,
        thickness=thickness,
        has_curvature=work.has_curvature,
        has_momentum=work.has_momentum,
        has_x=work.has_x,
        has_t=work.has_t,
    )
    for column, number in zip(sweep.outcome, outcome, strict=True):
        column.set(work.track, number)
