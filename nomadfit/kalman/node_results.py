"""Write what the smoother has found at every node: of its hit, and of a break after it."""

from math import nan

from nomadfit.codes import BreakKind
from nomadfit.kalman.break_fits import break_fits, write_extremes
from nomadfit.kalman.jumps import jump_likelihood
from nomadfit.kalman.mismatch import find_mismatches
from nomadfit.kalman.results import EXTREMES
from nomadfit.kalman.smoother import unbiased_residuals
from nomadfit.kalman.sweep import NodeFit, Workspace
from nomadfit.models.material_effects import Crossing
from nomadfit.simd.control import Best, Carried, loop, when
from nomadfit.simd.lanes import Real, indicator, magnitude, maximum, minimum, where
from nomadfit.simd.matrices import Vector, pack


def write_hit_fits(work: Workspace) -> Vector:
    """Fills `node_fits`. Returns the worst squared pull, and its hit."""
    sweep, used, worst = work.sweep, work.group.used, Best()
    counts = Carried([sweep.chains.first_hit.at(work.track), 0.0])
    for k in loop(work.length):
        is_hit, (hit, before) = indicator(work.dimensions[k] > 0.0), counts.get()
        before = before + work.used_at(k)
        counts.set([hit + is_hit, before])
        column = where(is_hit > 0.0, hit, (sweep.hit_fits.width - 1).lanes)
        fewest = minimum(before, work.used - before)
        forward, backward, whole = work.chi2[k]
        is_inner = (is_hit > 0.0) & (fewest >= work.parameters)
        mismatch = where(is_inner, maximum(whole - forward - backward, 0.0), nan)
        residuals, pulls = zip(*unbiased_residuals(work, k), strict=True)
        sweep.hit_fits.set_columns(column, [forward, backward, mismatch, *residuals, *pulls])
        hit_pull: Real = 0.0
        for pull in pulls:
            worst.offer(used[k] * pull**2, hit)
            hit_pull = where(magnitude(pull) * used[k] > magnitude(hit_pull), pull, hit_pull)
        work.node_fits[k] = NodeFit(column, fewest, indicator(is_inner), mismatch, hit_pull)
    return worst.get()


def write_optional(work: Workspace) -> None:
    """Each has its own loop, so a fit that does not want it keeps nothing in registers for it."""
    _pad(work)
    with when(work.sweep.break_fits.height + work.sweep.jumps.height):
        find_mismatches(work)
    with when(work.sweep.break_fits.height):
        _write_break_fits(work)
    with when(work.sweep.jumps.height):
        _write_jumps(work)
    with when(work.sweep.information.height):
        for k in loop(work.length):
            both = [*pack(work.forward[k]), *pack(work.backward[k])]
            row = [*both, *work.model.state(k), *work.model.frame(k)]
            work.sweep.information.set_rows(work.group.row_to_write(k), row)


def _write_break_fits(work: Workspace) -> None:
    extremes = [Best(labels=2) for _ in EXTREMES]
    for k in loop(work.length):
        node = work.node_fits[k]
        fits = break_fits(work, k, node.is_inner)
        work.sweep.break_fits.set_columns(node.column, fits)
        offers = (node.chi2_fb, -fits.f_I, -fits.f_II, -fits.f_III)
        for extreme, number in zip(extremes, offers, strict=True):
            extreme.offer(number, k.lanes, node.column)
    write_extremes(work, [extreme.get()[1:] for extreme in extremes])


def _write_jumps(work: Workspace) -> None:
    sweep, candidates = work.sweep, [Best() for _ in BreakKind]
    for k in loop(work.length):
        node = work.node_fits[k]
        allowed = indicator(node.fewest_beside >= sweep.priors.fewest_beside)
        here = jump_likelihood(work, k, node.pull, allowed)
        sweep.jumps.set_rows(work.group.row_to_write(k), here)
        for candidate, kind in zip(candidates, BreakKind, strict=True):
            candidate.offer(here.chi2_drop(kind) * (1.0 - work.breaks[k].is_free), k.lanes)
    sweep.candidates.set_rows(work.track, [n for best in candidates for n in best.get()])


def _pad(work: Workspace) -> None:
    """Give the last node a step of no length."""
    last = work.length - 1
    work.model.pad()
    work.crossings[last] = Crossing(0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0)
    work.noises[last], work.offsets[last] = work.noises[0], work.offsets[0]
