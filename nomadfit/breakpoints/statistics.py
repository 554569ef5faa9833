"""The paper's breakpoint statistics as columns: at every hit, and at each track's extremes."""

import numpy as np

from nomadfit.codes import Status
from nomadfit.kalman.break_fits import EXTREMES, BreakResult
from nomadfit.kalman.estimates import public_scale, public_state
from nomadfit.kalman.fit import Fit
from nomadfit.kalman.smoother import HitResult
from nomadfit.physics.helix import PARAMETERS
from nomadfit.tables import Array, Columns


def statistic_columns(fit: Fit, types: tuple[str, ...]) -> Columns:
    """The fit must have wanted `break_fits`."""
    results = fit.fitter.break_results[:, :-1]
    results[:, fit.unfitted_hits()] = np.nan
    at_hits = dict(zip(BreakResult._fields, results, strict=True))
    columns = {
        f"hits/{name}": fit.per_hit(values)
        for name, values in at_hits.items()
        if name.split("_")[1] in types
    }
    at_hits["chi2_fb"] = fit.fitter.hit_results[HitResult._fields.index("chi2_fb")]
    for index, extreme in enumerate(EXTREMES):
        if extreme == "max_chi2_fb" or extreme.removeprefix("min_f_") in types:
            columns |= _extreme_columns(fit, index, at_hits)
    return columns


def _extreme_columns(fit: Fit, index: int, at_hits: dict[str, Array]) -> Columns:
    fitter, extreme = fit.fitter, EXTREMES[index]
    has_one = fitter.extremes[index :: len(EXTREMES), 0] >= 0
    tracks = np.flatnonzero(has_one & (fitter.status <= Status.ONE_VIEW))
    rows = fitter.extremes.take(len(EXTREMES) * tracks + index, 0)
    hits, z = rows[:, 0].astype(np.int64), rows[:, 1].copy()
    before, after = rows[:, 2:][:, :PARAMETERS], rows[:, 2 + PARAMETERS :][:, :PARAMETERS]
    scale = public_scale(fitter, tracks, before, z)

    values = {
        "": at_hits[extreme[4:]].take(hits),
        "_z": z,
        "_state_before": public_state(before, scale),
        "_state_after": public_state(after, scale),
    }
    prefix = "d_III" if extreme == "max_chi2_fb" else extreme.replace("min_f", "d")
    for name, column in at_hits.items():
        if name.startswith(f"{prefix}_"):
            values[name.replace(prefix, "_d")] = column.take(hits)
    columns = {f"tracks/{extreme}{end}": fit.per_track(tracks, v) for end, v in values.items()}
    columns[f"tracks/{extreme}_hit"] = fit.per_track(tracks, fit.hit_numbers(tracks, hits), -1)
    return columns
