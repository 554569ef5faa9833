"""Files in, files out: the body of `fit`, `join`, `breakpoints`, `select` and `run`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from nomadfit.batch import HIT_TABLES, TRACK_TABLES, Batch, Columns, table_of
from nomadfit.detector.loading import load_detector
from nomadfit.identification.census import Census
from nomadfit.identification.mixture import Mixture
from nomadfit.identification.sample import census_of_inputs
from nomadfit.inputs.refitting import Input
from nomadfit.inputs.sources import Source, Sources
from nomadfit.io.hdf5.chunks import Chunk
from nomadfit.io.hdf5.copying import copy_rest
from nomadfit.io.hdf5.header import Header
from nomadfit.io.hdf5.replacing import check_replaceable
from nomadfit.io.hdf5.writer import write_tracks
from nomadfit.io.options import ImportOptions
from nomadfit.jobs import outputs
from nomadfit.jobs.executors import open_executor
from nomadfit.jobs.options import JobOptions
from nomadfit.jobs.progress import progress_bar
from nomadfit.jobs.tasks import RunTasks, Task
from nomadfit.joining.summary import JoinSummary
from nomadfit.options import FitOptions, flags_of, plural_of
from nomadfit.reconstruction import stages
from nomadfit.reconstruction.chain import Chain, chain_for
from nomadfit.reconstruction.head_start import Finished, head_start
from nomadfit.reconstruction.history import command_line, history_after
from nomadfit.reconstruction.input_columns import InputColumns, sort_columns
from nomadfit.reconstruction.paths import (
    calibrated_on,
    check_calibration_paths,
    check_inputs,
    targets_for,
)
from nomadfit.reconstruction.report import report
from nomadfit.reconstruction.summary import Summary
from nomadfit.tagging.tagger import Tagger

_ROOMY_HIT_BYTES = 200  # a chunk with more than this for each hit has fewer hits
_STATE_BYTES = 3000  # for each hit, working arrays included
_TAGGING_BYTES = 340

log = logging.getLogger(__name__)


class _Opened(NamedTuple):
    input: Input
    chain: Chain
    columns: InputColumns
    chunks: list[Chunk]


def reconstruct(
    asked: Chain,
    paths: Sequence[Path],
    output: str,
    job: JobOptions,
    *,
    geometry: str | None = None,
    importing: ImportOptions | None = None,
    calibration: Path | None = None,
    save_calibration: Path | None = None,
) -> list[Path]:
    """Write one output for each input, and return their paths."""
    importing = importing or ImportOptions()
    check_inputs(asked, paths, importing)
    detector = load_detector(geometry) if geometry else None
    in_folder = outputs.names_folder(output, len(paths))
    targets = targets_for(asked, paths, Path(output), in_folder)
    check_calibration_paths(calibration, save_calibration, paths, targets)
    settings = asked, importing, detector.yaml if detector else ""
    shared = outputs.job_digest(settings, calibrated_on(asked, calibration, paths))
    digests = [outputs.output_digest(path, shared) for path in paths]
    todo = []
    for index, target in enumerate(targets):
        if in_folder and not job.force and outputs.is_finished(target, digests[index]):
            log.info(f"{asked.command}: skipped {paths[index]}, as {target} is finished")
        else:
            check_replaceable(target, asked.stages[-1], job.force)
            todo.append(index)
    if not todo and save_calibration is None:
        return targets

    flags = ["-g", geometry] if geometry else []
    flags += ["--calibration", str(calibration)] if calibration else []
    flags += flags_of(importing)
    with ExitStack() as stack:
        sources = Sources(stack, targets[0], importing)
        # One census and one calibration serve all the files, so they see the finished ones too.
        needed = range(len(paths)) if asked.select or asked.is_mixed else todo
        files = {i: _open(asked, sources.open(paths[i], detector), sources, job) for i in needed}
        inputs = [file.input for file in files.values()]
        census, tagger, finished = _census(asked, inputs, calibration), None, None
        if asked.select:
            line = command_line(asked, files[0].input.source.file.name, flags)
            tagger, finished = _tagger(
                asked, list(files.values()), census, calibration, save_calibration, line
            )
        mixture = census.mixture if census else None
        run_tasks = stack.enter_context(open_executor(job))
        # One stream of tasks keeps the workers busy across the ends of files.
        results = run_tasks(
            task for i in todo for task in _tasks(files[i], tagger, mixture, finished)
        )
        for index in todo:
            opened = files[index]
            line = command_line(opened.chain, str(paths[index]), flags)
            history = history_after(opened.chain, opened.input.source.file.header, line, tagger)
            header = Header(opened.input.source.detector.yaml, history, digests[index])
            own = islice(results, len(opened.chunks))
            report(asked, opened.input, *_write(opened, own, run_tasks, targets[index], header))
    return targets


def process_chunk(
    source: Source,
    columns: InputColumns,
    chain: Chain,
    fit_options: FitOptions,
    tagger: Tagger | None,
    mixture: Mixture | None,
    finished: Finished | None,
    chunk: Chunk,
) -> tuple[Columns, Summary]:
    """The columns to write, and what to say of them. Runs on a thread or a cluster's worker."""
    batch, fits = source.read_hits(chunk, *columns.read), chain.fit is not None

    def process(tracks: Batch) -> Columns:
        asked = fits, chain.breakpoints, tagger, mixture
        return stages.process(tracks, source.detector, fit_options, *asked)

    hits = batch.without_truth()
    new = finished.completed(hits, chunk.tracks.start, process) if finished else process(hits)
    summary = Summary.of(batch.with_columns(new))
    if fits and fit_options.sort_hits:
        summary += Summary.of_listing(batch, source.detector)
    return {name: batch[name] for name in columns.streamed} | new, summary


def _open(asked: Chain, source: Source, sources: Sources, job: JobOptions) -> _Opened:
    chain, fit_options = chain_for(asked, source)
    columns, stored = sort_columns(source.file, chain.redone), source.file.columns
    hit_bytes = sum(stored[name].row_bytes for name in columns.read if table_of(name) == "hits")
    hit_bytes += _STATE_BYTES if chain.fit and chain.fit.states else 0
    hit_bytes += _TAGGING_BYTES if chain.select or chain.is_mixed else 0
    chunks = source.chunks(job.chunk_hits / max(hit_bytes / _ROOMY_HIT_BYTES, 1))
    opened = Input(source, fit_options, job, sources, keeps_own_fit=chain.fit is None)
    return _Opened(opened, chain, columns, chunks)


def _census(asked: Chain, inputs: list[Input], calibration: Path | None) -> Census | None:
    """With a calibration's factor on the scattering, one weighing serves species and tags."""
    if not asked.is_mixed:
        return None
    if calibration is None or asked.select is None or asked.select.method != "bayes":
        return census_of_inputs(inputs)
    from nomadfit.tagging.calibrate import saved_scattering

    return census_of_inputs(inputs, saved_scattering(calibration))


def _tagger(
    asked: Chain,
    files: list[_Opened],
    census: Census | None,
    given: Path | None,
    save_as: Path | None,
    line: str,
) -> tuple[Tagger, Finished | None]:
    """With the tracks that its calibration has taken through the stages."""
    from nomadfit.tagging.calibrate import prepare_tagger  # brings in the simulator

    options, particle = files[0].chain.select, files[0].input.options.particle
    assert options is not None
    if options != asked.select:
        log.warning(
            f"no decay can be weighed for {plural_of(particle)} in this detector, so a"
            f" tag marks one of the hardest breaks of any kind (--method {options.method})"
        )
    inputs = [file.input for file in files]
    start = head_start(inputs[0], files[0].chain) if len(files) == 1 and not given else None
    original = start.original if start else None
    tagger = prepare_tagger(inputs, options, given, save_as, line, census, original)
    return tagger, start.finished(tagger) if start else None


def _tasks(
    opened: _Opened, tagger: Tagger | None, mixture: Mixture | None, finished: Finished | None
) -> Iterator[Task]:
    """All have the same function, so that a cluster is sent it only once."""
    source, fit_options = opened.input.source, opened.input.options
    function = partial(
        process_chunk, source, opened.columns, opened.chain, fit_options, tagger, mixture, finished
    )
    return ((function, chunk) for chunk in opened.chunks)


def _write(
    opened: _Opened,
    results: Iterator[tuple[Columns, Summary]],
    run_tasks: RunTasks,
    target: Path,
    header: Header,
) -> tuple[Summary, JoinSummary | None]:
    file, job, total = opened.input.source.file, opened.input.job, Summary()
    lengths = dict.fromkeys(TRACK_TABLES, file.n_tracks) | dict.fromkeys(HIT_TABLES, file.n_hits)
    joined = None
    with write_tracks(target, header, lengths, job.force) as writer:
        if opened.chain.join:
            writer.expect_reads()
        with progress_bar(opened.chain.command, file.n_tracks, job.progress) as advance:
            for columns, summary in results:
                writer.append(columns)
                total = total + summary
                advance(len(columns["tracks/n_hits"]))
        if opened.chain.join:
            from nomadfit.reconstruction.events import write_joins  # brings in scipy's k-d trees

            joined = write_joins(opened.input, writer, run_tasks)
        rest = opened.columns
        copy_rest(file, writer, rest.streamed, rest.dropped, rest.renamed)
    return total, joined
