"""Let `run` fit and weigh its calibration's sample only once.

That sample is a large part of a small file. So it goes through the stages first, and the chunks
take its results as they are. No result depends on a track's neighbours, so none changes.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nomadfit.batch import Array, Batch, Columns, table_of
from nomadfit.inputs.refitting import Input
from nomadfit.inputs.sampling import SAMPLE_TRACKS, even_sample, evenly
from nomadfit.kalman.fit import fit_tracks
from nomadfit.kalman.results import Wanted
from nomadfit.reconstruction import stages
from nomadfit.reconstruction.chain import Chain
from nomadfit.tagging.analysis import may_decay, shows_symptoms
from nomadfit.tagging.parents import Parents
from nomadfit.tagging.tagger import Tagger

if TYPE_CHECKING:
    from nomadfit.tagging.original import Original

MOST_TRACKS = 8 * SAMPLE_TRACKS  # among more, merging its results costs what it saves


class Finished(NamedTuple):
    rows: Array  # of these tracks in their file
    columns: Columns
    offsets: Array

    def completed(self, batch: Batch, first: int, process: Callable[[Batch], Columns]) -> Columns:
        """The new columns of a batch that starts at this row of the file."""
        low, high = np.searchsorted(self.rows, [first, first + len(batch)])
        is_done = {"tracks": np.isin(np.arange(len(batch)), self.rows[low:high] - first)}
        is_done["hits"] = np.repeat(is_done["tracks"], batch["tracks/n_hits"])
        spans = {"tracks": slice(low, high), "hits": slice(*self.offsets[[low, high]])}
        done = {name: values[spans[table_of(name)]] for name, values in self.columns.items()}
        if high - low == len(batch):
            return done
        is_new = {table: ~mask for table, mask in is_done.items()}
        columns = process(batch.take(is_new["tracks"]))
        for name, new in columns.items():
            table = table_of(name)
            columns[name] = both = np.empty((len(is_new[table]), *new.shape[1:]), new.dtype)
            both[is_new[table]], both[is_done[table]] = new, done[name]
        return columns


class HeadStart(NamedTuple):
    original: "Original"
    rows: Array
    columns: Columns  # of the stages before `select`

    def finished(self, tagger: Tagger) -> Finished:
        sample, histories = self.original.sample, self.original.histories
        assert histories is not None
        parents = Parents.known(histories.weighed[0])
        tags = stages.select_columns(sample.with_columns(self.columns), parents, tagger)
        return Finished(self.rows, self.columns | tags, sample.offsets)


def head_start(opened: Input, chain: Chain) -> HeadStart | None:
    """For a command's only input, if the calibration asks of it what the stages do."""
    fitting, breaks, detector = opened.options, chain.breakpoints, opened.source.detector
    if not (chain.fit and breaks and chain.select and chain.select.method == "bayes"):
        return None
    count, is_bulky = opened.source.file.n_tracks, fitting.needs_states or breaks.recursive
    is_alike = may_decay(fitting) and shows_symptoms(detector, fitting)
    if is_bulky or not is_alike or not 0 < count <= MOST_TRACKS:
        return None
    from nomadfit.tagging.original import original_from  # brings in the simulator

    sample, rows = even_sample([opened], SAMPLE_TRACKS), evenly(count, SAMPLE_TRACKS)
    fit = fit_tracks(sample, detector, fitting, Wanted(break_fits=True, jumps=True))
    columns = stages.columns_of(fit, sample, fitting, True, breaks)
    return HeadStart(original_from(sample, fit, fitting, in_detail=True), rows, columns)
