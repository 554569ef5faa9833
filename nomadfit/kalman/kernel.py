"""The compiled fit: for each group of tracks, seed, iterate, smooth and write the results."""

from nomadfit.codes import BreakKind
from nomadfit.kalman.break_fits import break_fits, write_extremes
from nomadfit.kalman.filters import at_first_node, filter_backward, filter_forward, find_corrections
from nomadfit.kalman.jumps import jump_likelihood
from nomadfit.kalman.linearise import linearise
from nomadfit.kalman.reference import largest_correction, move_reference, seems_settled, slack
from nomadfit.kalman.results import EXTREMES
from nomadfit.kalman.smoother import partial_chi2, smooth, unbiased_residuals
from nomadfit.kalman.sweep import Outcome, Sweep, Workspace
from nomadfit.models import choice  # noqa: F401  (so that a change of any model compiles anew)
from nomadfit.models.material_effects import Crossing
from nomadfit.models.parameters import State
from nomadfit.simd.control import Best, Carried, Index, largest, loop, loop_while, when, when_any
from nomadfit.simd.elementary import log
from nomadfit.simd.jit import kernel
from nomadfit.simd.lanes import Real, indicator, magnitude, maximum, minimum, where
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
    (worst_pull, worst_hit), change = _smooth_all(work), largest_correction(work)
    for k in loop(work.length):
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


def _smooth_all(work: Workspace) -> Vector:
    """Write every node's results and correction. Returns the worst squared pull, and its hit."""
    sweep, model, group, last = work.sweep, work.model, work.group, work.length - 1
    model.pad()
    work.crossings[last] = Crossing(0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0)
    work.noises[last], work.offsets[last] = work.noises[0], work.offsets[0]
    worst = Best()
    extremes, candidates = [Best(labels=2) for _ in EXTREMES], [Best() for _ in BreakKind]
    counts = Carried([sweep.chains.first_hit.at(work.track), 0.0])
    for k, forward in filter_forward(work):
        is_hit, (hit, before) = indicator(work.dimensions[k] > 0.0), counts.get()
        before = before + work.used_at(k)
        counts.set([hit + is_hit, before])
        column = where(is_hit > 0.0, hit, (sweep.hit_fits.width - 1).lanes)
        fewest = minimum(before, work.used - before)
        away_from_ends = is_hit * indicator(fewest >= work.parameters)

        smoothed = smooth(forward, work.backward[k])
        work.corrections[k] = State(*smoothed.best.position)
        chi2 = partial_chi2(smoothed, away_from_ends)
        residuals, pulls = zip(*unbiased_residuals(work, k, smoothed), strict=True)
        sweep.hit_fits.set_columns(column, [*chi2, *residuals, *pulls])
        hit_pull: Real = 0.0
        for pull in pulls:
            worst.offer(group.used[k] * pull**2, hit)
            hit_pull = where(magnitude(pull) * group.used[k] > magnitude(hit_pull), pull, hit_pull)
        with when(sweep.break_fits.height):
            work.forward[k] = forward
            fits = break_fits(work, k, smoothed, away_from_ends)
            sweep.break_fits.set_columns(column, fits)
            offers = (chi2[-1], -fits.f_I, -fits.f_II, -fits.f_III)
            for extreme, number in zip(extremes, offers, strict=True):
                extreme.offer(number, k.lanes, hit)
        with when(sweep.jumps.height):
            allowed = indicator(fewest >= sweep.priors.fewest_beside)
            here = jump_likelihood(work, k, smoothed, hit_pull, allowed)
            sweep.jumps.set_rows(group.row_to_write(k), here)
            for candidate, kind in zip(candidates, BreakKind, strict=True):
                candidate.offer(here.chi2_drop(kind) * (1.0 - work.breaks[k].is_free), k.lanes)
        with when(sweep.information.height):
            both = [*pack(smoothed.forward), *pack(smoothed.backward)]
            row = [*both, *model.state(k), *model.frame(k)]
            sweep.information.set_rows(group.row_to_write(k), row)

    with when(sweep.break_fits.height):
        write_extremes(work, [extreme.get()[1:] for extreme in extremes])
    with when(sweep.jumps.height):
        sweep.candidates.set_rows(work.track, [n for best in candidates for n in best.get()])
    return worst.get()
