"""From this model's states to what users are given."""

import numpy as np

from nomadfit.batch import Array, Columns
from nomadfit.models.parameters import PHI, Q_OVER_PT, TAN_LAMBDA
from nomadfit.models.track_model import BreakSites
from nomadfit.simd.jit import kernel


def onward(motion: Array, path: Array, turning: Array) -> tuple[Array, Array]:
    """The point and the direction a short path further on."""
    direction = motion[:, 3:6] + path[:, None] * turning
    point = motion[:, :3] + 0.5 * path[:, None] * (motion[:, 3:6] + direction)
    return point, direction / np.linalg.norm(direction, axis=1, keepdims=True)


def break_columns(sites: BreakSites, motion: Array, past: Array, turning: Array) -> Columns:
    (point, direction), (state, covariance, _) = onward(motion, past, turning), sites.before
    swept = np.linalg.norm(turning, axis=1) * sites.s_error
    regression = covariance[:, PHI, Q_OVER_PT] / covariance[:, Q_OVER_PT, Q_OVER_PT]
    blurred = np.nan_to_num(regression * state[:, Q_OVER_PT] * sites.momentum_blur)
    return dict(zip("xyz", point.T, strict=True)) | {
        "z_error": abs(direction[:, 2]) * sites.s_error,
        "path_error": sites.s_error,
        "direction": direction,
        "tan_lambda_error": np.sqrt(covariance[:, TAN_LAMBDA, TAN_LAMBDA]),
        "phi_error": np.sqrt(covariance[:, PHI, PHI] + (swept + abs(blurred)) ** 2),
    }


def running_sums(values: Array, offsets: Array) -> Array:
    """Of the values before each, within its own run."""
    sums = np.empty(len(values))
    _sum_runs(values, offsets, sums)
    return sums


@kernel
def _sum_runs(values: Array, offsets: Array, sums: Array) -> None:
    for run in range(len(offsets) - 1):
        total = 0.0
        for i in range(offsets[run], offsets[run + 1]):
            sums[i], total = total, total + values[i]
