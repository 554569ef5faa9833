"""From a batch's columns to the hits that the fit sees."""

from typing import NamedTuple

import numpy as np

from nomadfit.batch import Array, Batch
from nomadfit.codes import HitFlag
from nomadfit.detector.model import Detector, Shape
from nomadfit.errors import NomadfitError
from nomadfit.models.choice import model_for
from nomadfit.models.track_model import Hits

IF_NOT_FITTED = {
    HitFlag.USED: HitFlag.TRACK_NOT_FITTED,
    HitFlag.SIDE_CORRECTED: HitFlag.TRACK_NOT_FITTED_SIDE_CORRECTED,
}


class HitsToFit(NamedTuple):
    hits: Hits
    flags: Array
    order: Array | None  # the batch's row of each, if they were sorted


def hits_to_fit(batch: Batch, detector: Detector, sort: bool, flags: Array | None) -> HitsToFit:
    """With the `flags` of an earlier fit, the wires' sides are those that it found."""
    hits, order = _hits_of(batch, detector), None
    if flags is not None and "hits/fitted_side" in batch:
        on_wire = detector.sensors.shape[hits.plane] == Shape.WIRE.value
        given = hits.side if len(hits.side) else 0
        hits = hits._replace(
            side=np.where(on_wire, batch["hits/fitted_side"], given).astype(np.int8)
        )
    if sort:
        track = np.repeat(np.arange(len(batch)), batch["tracks/n_hits"])
        order = np.lexsort((model_for(detector).sort_key(detector, hits), track))
        hits = Hits(hits.offsets, *(each[order] if len(each) else each for each in hits[1:]))
    known = np.zeros(len(hits.plane), np.int8)
    if flags is not None:
        known[:] = flags if order is None else flags[order]
        for used, unused in IF_NOT_FITTED.items():  # the track may yet fit with a break
            known[known == unused.value] = used
    return HitsToFit(hits, known, order)


def sort_key(batch: Batch, detector: Detector) -> Array:
    """What rises along a track whose hits are sorted."""
    return model_for(detector).sort_key(detector, _hits_of(batch, detector))


def _hits_of(batch: Batch, detector: Detector) -> Hits:
    """Only these columns reach the fit, so the truth cannot."""
    plane = batch["hits/plane"]
    if len(plane) != batch.offsets[-1] or np.any(batch["tracks/n_hits"] < 0):
        raise NomadfitError("tracks/n_hits does not add up to the number of hits")
    if len(plane) and not 0 <= plane.min() <= plane.max() < len(detector.planes):
        raise NomadfitError(f"a hit names a plane that detector {detector.name} does not have")

    def column(name: str, dtype: type) -> Array:
        if name not in batch:
            return np.empty(0, dtype)
        if batch[name].shape != plane.shape:
            raise NomadfitError(f"{name} does not have one number for each hit")
        return np.require(batch[name], dtype, ("C", "A", "W"))

    return Hits(
        batch.offsets,
        column("hits/plane", np.int32),
        column("hits/position", np.float64),
        column("hits/side", np.int8),
        column("hits/sigma", np.float64),
        column("hits/position_v", np.float64),
        column("hits/sigma_v", np.float64),
    )
