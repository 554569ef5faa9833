"""The maximum of a smooth log likelihood in a few dozen parameters at most, within bounds.

Newton's method, from a rough information matrix that the slopes met on the way correct (BFGS).
Such a start saves most of the steps of a general minimiser.
"""

from collections.abc import Callable

import numpy as np

from nomadfit.batch import Array

Merit = Callable[[Array], tuple[float, Array]]  # a log likelihood and its slope

ENOUGH = 0.005  # a step that promises no more is a tenth of a standard error long
MOST_STEPS, MOST_RETREATS = 200, 12
LEAST_GAIN = 0.1  # of that which the slope promises
LEAST_CURVATURE = 0.2  # of that assumed along a step: Powell's damping, for where it is convex


def maximum_of(
    merit: Merit, start: Array, information: Array, bounds: Array | None = None
) -> Array:
    """`bounds` has a row for each parameter, of its lowest and its highest value."""
    low, high = (-np.inf, np.inf) if bounds is None else bounds.T
    at = np.clip(start, low, high)
    value, slope = merit(at)
    for _ in range(MOST_STEPS):
        step = _newton_step(information, slope, low - at, high - at)
        if not slope @ step > ENOUGH:
            break
        for _ in range(MOST_RETREATS):
            new_value, new_slope = merit(at + step)
            if new_value - value > LEAST_GAIN * slope @ step:
                break
            step = 0.3 * step
        else:
            break
        information = _corrected(information, step, slope - new_slope)
        at, value, slope = np.clip(at + step, low, high), new_value, new_slope
    return at


def _newton_step(information: Array, slope: Array, low: Array, high: Array) -> Array:
    """It stops at the first bound. A parameter on a bound that it would cross is held."""
    is_free = ~(((low >= 0) & (slope <= 0)) | ((high <= 0) & (slope >= 0)))
    while True:
        step = np.zeros(len(slope))
        step[is_free] = np.linalg.solve(information[np.ix_(is_free, is_free)], slope[is_free])
        with np.errstate(all="ignore"):
            room = np.where(step == 0, np.inf, np.where(step > 0, high, low) / step)
        if not (is_held := room < 1e-9).any():
            return step * min(room.min(), 1.0)
        is_free &= ~is_held


def _corrected(information: Array, step: Array, fall: Array) -> Array:
    """So that it explains the fall of the slope over this step."""
    expected = information @ step
    assumed, found = step @ expected, step @ fall
    if found < LEAST_CURVATURE * assumed:
        fall = expected + (fall - expected) * (1 - LEAST_CURVATURE) * assumed / (assumed - found)
    return (
        information + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / assumed
    )
