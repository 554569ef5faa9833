"""Getting a tagger: from a saved calibration, a labelled file, or a simulation like the input."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from nomadfit.batch import LABEL, Array, Batch
from nomadfit.detector.equality import same_detector
from nomadfit.detector.loading import parse_detector
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.identification.census import Census
from nomadfit.identification.impostors import impostors
from nomadfit.identification.sample import census_of_inputs
from nomadfit.inputs.refitting import Input
from nomadfit.inputs.sampling import even_sample, fingerprints, typical_error
from nomadfit.inputs.sources import Source
from nomadfit.io.formats import format_of
from nomadfit.io.hdf5.calibrations import SavedCalibration, load_calibration, save_calibration
from nomadfit.io.hdf5.header import Header, HistoryEntry
from nomadfit.io.hdf5.replacing import check_replaceable
from nomadfit.jobs.executors import open_map
from nomadfit.options import GIVEN, MIXED, SelectOptions, plural_of
from nomadfit.physics.particles import particle_named
from nomadfit.tagging.calibration import Calibration, calibrate_labelled, calibrate_like
from nomadfit.tagging.original import Original
from nomadfit.tagging.tagger import Tagger, make_tagger, needs_calibration

_CHANCE_OVERLAP = 0.01  # digitised hits can make a few unrelated tracks alike
_ALIKE_ERRORS = 0.1
_LEAST_EFFECTIVE = 0.5  # the share of its tracks that a weighted calibration must be worth
_SPECIES = ("particle", "mixture")
_SIMULATED = "a simulation like the input"

log = logging.getLogger(__name__)


def prepare_tagger(
    inputs: Sequence[Input],
    options: SelectOptions,
    path: Path | None,
    save_as: Path | None,
    command_line: str,
    census: Census | None = None,
    original: Original | None = None,
) -> Tagger:
    """One tagger for all the inputs. A saved calibration records the `command_line`."""
    first = inputs[0]
    if save_as:
        check_replaceable(save_as, "calibrate", first.job.force)
    elif not needs_calibration(options):
        if path:
            log.warning(f"{path} is not used: this method needs none with --cut")
        return make_tagger(None, options)

    _require_alike(inputs, one_detector=path is None)
    calibration, known = calibrate(inputs, options, path, census, bool(save_as), original)
    tagger = make_tagger(calibration, options)
    log.info(
        f"{describe_calibration(calibration, path)}; {options.method} cuts at {tagger.cut:.4g}"
    )
    _note_doubts(calibration, options)
    if save_as:
        settings = asdict(first.options) | asdict(options) | {"origin": str(path or _SIMULATED)}
        settings["hit_error"] = typical_error(first.source) if path is None else None
        entry = HistoryEntry("calibrate", command_line, settings)
        header = Header(first.source.detector.yaml, (entry,))
        saved = SavedCalibration(header, calibration.to_arrays(), known)
        save_calibration(save_as, saved, first.job.force)
        log.info(f"calibration: saved as {save_as}")
    return tagger


def calibrate(
    inputs: Sequence[Input],
    options: SelectOptions,
    path: Path | None,
    census: Census | None = None,
    for_every_method: bool = True,
    original: Original | None = None,
) -> tuple[Calibration, Array]:
    """From the file, or else from a simulation. With the fingerprints of the file's tracks."""
    if path is not None:
        return _from_file(path, inputs, options, census)
    census, first = census or census_of_inputs(inputs), inputs[0]
    studied = census or original
    sample = studied.sample if studied else even_sample(inputs)
    tracks = None if for_every_method else sum(each.source.file.n_tracks for each in inputs)
    with open_map(first.job.threads) as map_chunks:
        simulated = calibrate_like(
            sample,
            first.source.detector,
            first.options,
            options,
            map_chunks,
            census,
            tracks,
            original,
        )
    if options.method == "bayes" and first.options.particle not in (GIVEN, MIXED):
        _warn_of_mixture(sample, first)
    return simulated, np.zeros(0, np.uint64)


def saved_scattering(path: Path) -> float | None:
    """The factor on Highland's variance at which a saved calibration weighed mixed species."""
    saved = load_calibration(path) if format_of(path) == "hdf5" else None
    with suppress(NomadfitError):  # its faults are told when it is used
        if saved and (calibration := Calibration.from_arrays(saved.arrays)).particle == MIXED:
            return calibration.scattering
    return None


def _warn_of_mixture(sample: Batch, opened: Input) -> None:
    if share := impostors(sample, opened.source.detector, opened.options):
        log.warning(
            f"{share:.0%} of the tracks are clearly electrons or protons, and others may be. Taken"
            f" for {plural_of(opened.options.particle)}, they give too many false tags and too high"
            " a decay_probability: fit with --particle mixed"
        )


def describe_calibration(calibration: Calibration, path: Path | None) -> str:
    decays = f" and {calibration.n_decays} decays" if calibration.n_decays else ""
    return f"calibration: {calibration.n_stable} stable tracks{decays} from {path or _SIMULATED}"


def _note_doubts(calibration: Calibration, options: SelectOptions) -> None:
    weights = calibration.stable_weights
    if weights.sum() ** 2 < _LEAST_EFFECTIVE * len(weights) * np.sum(weights**2):
        log.warning(
            "the tracks scatter quite unlike simulated ones, so the false-positive rate may"
            " be off: check the detector and --particle with `nomadfit validate`"
        )
    if options.method == "bayes" and calibration.rates.is_enriched:
        log.info(
            "calibration: the tracks seem to decay more often than their lifetimes allow; if"
            " they do, decay_probability is too low here"
        )


def _require_alike(inputs: Sequence[Input], one_detector: bool) -> None:
    first = inputs[0]
    for opened in inputs[1:]:
        names = f"{first.source.file.name} and {opened.source.file.name}"
        if any(getattr(opened.options, n) != getattr(first.options, n) for n in _SPECIES):
            raise NomadfitError(f"{names} were fitted as different particles: tag them apart")
        if one_detector and not same_detector(opened.source.detector, first.source.detector):
            raise NomadfitError(
                f"{names} have different detectors: tag them apart, or give both one --calibration"
            )


def _from_file(
    path: Path, inputs: Sequence[Input], options: SelectOptions, census: Census | None
) -> tuple[Calibration, Array]:
    sources, job = inputs[0].sources, inputs[0].job
    saved = load_calibration(path) if format_of(path) == "hdf5" else None
    if saved is not None:
        _require_other_tracks(path, saved.fingerprints, inputs)
        calibration = _restore(path, saved, inputs[0])
        detector = parse_detector(saved.header.detector or "", f"the detector stored in {path}")
        _warn_of_detector(path, detector, inputs)
        _warn_of_errors(path, saved.header.history[-1].options.get("hit_error"), inputs)
        return calibration, saved.fingerprints

    source = sources.open(path, fallback=inputs[0].source.detector)
    if LABEL not in source.file.columns:
        raise NomadfitError(
            f"{path}: /{LABEL} is missing: calibrate on labelled tracks, "
            "such as those of `nomadfit simulate`, or leave --calibration out"
        )
    chunks = source.chunks(job.chunk_hits)

    def batches() -> Iterator[Batch]:
        return (source.read_hits(chunk, LABEL) for chunk in chunks)

    known = np.unique(np.concatenate([fingerprints(batch) for batch in batches()]))
    _require_other_tracks(path, known, inputs)
    _warn_of_detector(path, source.detector, inputs)
    _warn_of_errors(path, typical_error(source), inputs)
    _warn_of_particle(source, inputs[0].options.particle)
    census, fitting = census or census_of_inputs(inputs), inputs[0].options
    mixture = census.mixture if census else None
    with open_map(job.threads) as map_chunks:
        made = calibrate_labelled(batches(), source.detector, fitting, options, map_chunks, mixture)
    return made, known


def _restore(path: Path, saved: SavedCalibration, opened: Input) -> Calibration:
    try:
        calibration = Calibration.from_arrays(saved.arrays)
    except (KeyError, ValueError, TypeError, NomadfitError) as error:
        raise NomadfitError(
            f"{path}: damaged, or from another version of nomadfit ({error}): "
            "make it again with --save-calibration"
        ) from error
    fitting = opened.options
    if calibration.particle != fitting.particle:
        raise NomadfitError(
            f"{path}: a calibration for {plural_of(calibration.particle)}, but "
            f"{opened.source.file.name} is fitted as {plural_of(fitting.particle)}: calibrate for "
            f"those, or fit with --particle {calibration.particle}"
        )
    if "rates" not in saved.arrays:
        log.warning(
            f"{path} allows for no inelastic interactions, and for only one of the kaon's decay"
            " modes, so the rate may be off: make it again with --save-calibration"
        )
    if saved.header.history[-1].options.get("keep_outliers") != fitting.keep_outliers:
        log.warning(f"{path} and the fit differ in --keep-outliers, so the rate may be off")
    return calibration


def _require_other_tracks(path: Path, known: Array, inputs: Sequence[Input]) -> None:
    for opened in inputs if len(known) else ():
        shared, file = 0, opened.source.file
        for chunk in opened.chunks:
            found = fingerprints(opened.source.read_hits(chunk))
            shared += int(np.sum(known[np.searchsorted(known, found) % len(known)] == found))
        if shared > _CHANCE_OVERLAP * min(len(known), file.n_tracks):
            raise NomadfitError(
                f"{path}: {shared} of the calibration's tracks are being tagged in {file.name}: "
                "calibrate on other tracks, or leave --calibration out"
            )


def _warn_of_detector(path: Path, detector: Detector, inputs: Sequence[Input]) -> None:
    other = next((p.source for p in inputs if not same_detector(p.source.detector, detector)), None)
    if other is not None:
        log.warning(
            f"the detector of {path} ({detector.name}) differs from that of {other.file.name} "
            f"({other.detector.name}), so the false-positive rate may be off"
        )


def _warn_of_errors(path: Path, error: float | None, inputs: Sequence[Input]) -> None:
    """Without a figure, the calibration is taken to have had the planes' own resolutions."""
    for source in (opened.source for opened in inputs):
        theirs, ours = error or np.median(source.detector.planes.resolution), typical_error(source)
        if abs(np.log(ours / theirs)) > _ALIKE_ERRORS:
            log.warning(
                f"the hits of {path} have errors of {theirs:.2g} cm, and those of "
                f"{source.file.name} of {ours:.2g} cm, so the false-positive rate may be off"
            )
            return


def _warn_of_particle(source: Source, particle: str) -> None:
    column = "truth/tracks/pdg"
    if column in source.file.columns and particle not in (GIVEN, MIXED):
        code = abs(particle_named(particle).pdg)
        if not any(np.any(np.abs(codes) == code) for codes in source.file.blocks(column)):
            log.warning(f"{source.file.name} has no {particle}s, but calibrates their tagging")
