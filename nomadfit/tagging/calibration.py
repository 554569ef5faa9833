"""Making a calibration: from labelled tracks, or from a simulation like the input."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from nomadfit.batch import LABEL, Array, Batch
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.identification.census import Census
from nomadfit.identification.mixture import Mixture
from nomadfit.jobs.tasks import MapChunks
from nomadfit.models.choice import model_for
from nomadfit.options import FitOptions, SelectOptions
from nomadfit.simulation.options import SimulationOptions
from nomadfit.tagging.analysis import Analysis, analysed, require_decays, shows_symptoms
from nomadfit.tagging.features import joined
from nomadfit.tagging.imitation import Imitation, matched
from nomadfit.tagging.labelled import Calibration
from nomadfit.tagging.original import Original, examined, original_of
from nomadfit.tagging.symptoms import Symptoms
from nomadfit.tagging.tagger import FEWEST_FALSE_TAGS
from nomadfit.tagging.tails import Histories
from nomadfit.weighing.rates import USUAL, Rates

# Not a seed that anyone would give to `simulate`, so the tracks being tagged are never among these.
STABLE_SEED, DECAY_SEED = 0x5EED_CA11_B4A7_E001, 0x5EED_CA11_B4A7_E002
USUAL_STABLE, MOST_STABLE = 12_000, 1_000_000  # the first so many also give the rates
FEWEST_STABLE = 5000  # for a small input; they fix a rate of 10% to 0.4%
FALSE_TAGS = 120  # aimed at, which fixes the rate to under a tenth of itself
DECAYS = 4000
CHUNK_HITS = 130_000
TRIAL_HITS, TRIAL_TRACKS = 100_000, (100, 2000)


class _Chunk(NamedTuple):
    options: SimulationOptions
    first: int
    size: int


class _Part(NamedTuple):
    analysis: Analysis
    is_stable: Array
    is_decay: Array


def calibrate_labelled(
    batches: Iterable[Batch],
    detector: Detector,
    fit_options: FitOptions,
    select_options: SelectOptions,
    map_chunks: MapChunks = map,
    mixture: Mixture | None = None,
) -> Calibration:
    """From tracks with `truth/tracks/decayed`. They are fitted afresh, as the input was."""
    require_decays(detector, fit_options, select_options)
    analyse = partial(
        analysed, detector=detector, options=fit_options, mixture=mixture, in_detail=False
    )
    parts = iter(map_chunks(partial(_labelled, analyse=analyse), batches))
    return _calibration(parts, None, detector, fit_options, mixture)


def calibrate_like(
    sample: Batch,
    detector: Detector,
    fit_options: FitOptions,
    select_options: SelectOptions,
    map_chunks: MapChunks = map,
    census: Census | None = None,
    for_tracks: int | None = None,
    original: Original | None = None,
) -> Calibration:
    """From a seeded simulation. The sample lends it only its hits and their fit.

    Mixed species need the `census` of that sample. Made `for_tracks`, so many that are to be
    tagged, it serves this method alone and is no larger than they need.
    The sample is studied unless its `original` is given.
    """
    require_decays(detector, fit_options, select_options)
    n_stable, method = _stable_needed(select_options.cut_fpr, for_tracks), select_options.method
    original = original or original_of(sample, detector, fit_options, census)
    if method == "bayes":
        _require_momenta(original.imitation)
    options, mixture = replace(fit_options, sort_hits=False), census.mixture if census else None
    analyse = partial(
        analysed,
        detector=detector,
        options=options,
        mixture=mixture,
        break_fits=for_tracks is None or method != "bayes",
        in_detail=False,
    )
    n_decays = DECAYS if for_tracks is None or method == "likelihood" else 0
    chunks = _chunks(original.imitation, n_stable, n_decays, original.finders_limit)

    def tried(imitation: Imitation) -> tuple[Symptoms | None, list[_Part]]:
        """The first chunk is the trial, and the last trial counts if it was analysed."""
        if shows_symptoms(detector, options):
            part = _simulated(chunks[0], imitation, analyse)
            return part.analysis.symptoms, [part]
        return examined(imitation.simulate(*chunks[0]), detector, options), []

    imitation, done = matched(original.imitation, original.symptoms, tried)
    simulate = partial(_simulated, imitation=imitation, analyse=analyse)
    parts = chain(done, map_chunks(simulate, chunks[len(done) :]))
    return _calibration(parts, original, detector, fit_options, mixture)


def _require_momenta(imitation: Imitation) -> None:
    if all(np.isinf(each.momentum).all() for each in imitation.templates):
        raise NomadfitError(
            f"the field of detector {imitation.detector.name} is too weak to measure a momentum,"
            " which method bayes needs: fit with --momentum, or choose a cut (--method f2)"
        )


def _chunks(
    imitation: Imitation, n_stable: int, n_decays: int, largest_kink: float | None
) -> list[_Chunk]:
    detector, length = imitation.detector, imitation.hits_a_track
    size = CHUNK_HITS / (length * model_for(detector).sparseness(detector, length))

    def split(options: SimulationOptions, first: int, end: int) -> list[_Chunk]:
        edges = np.linspace(first, end, ceil((end - first) / max(size, 1)) + 1).astype(int).tolist()
        return [_Chunk(options, low, high - low) for low, high in pairwise(edges)]

    stable = SimulationOptions(
        seed=STABLE_SEED, decay_fraction=0, interactions=True, max_kink=largest_kink
    )
    trial = int(np.clip(TRIAL_HITS / length, *TRIAL_TRACKS))
    chunks = [_Chunk(stable, 0, trial), *split(stable, trial, n_stable)]
    if (may_decay := imitation.species.each(lambda each: each.decays)).any():
        forced = replace(stable, seed=DECAY_SEED, decay_fraction=1)
        for chunk in split(forced, 0, round(n_decays / np.mean(may_decay))):
            if may_decay.take(chunk.first + np.arange(chunk.size), mode="wrap").any():
                chunks.append(chunk)
    return chunks


def _stable_needed(cut_fpr: float, for_tracks: int | None) -> int:
    rate = min(cut_fpr, 1 - cut_fpr)
    if rate * MOST_STABLE < 2 * FEWEST_FALSE_TAGS:
        raise NomadfitError(
            f"a false-positive rate of {cut_fpr:g} is beyond the {MOST_STABLE}"
            " tracks that a calibration simulates: give a larger --calibration, or a --cut"
        )
    enough = USUAL_STABLE if for_tracks is None else max(for_tracks // 2, FEWEST_STABLE)
    return max(ceil(min(FALSE_TAGS / rate, MOST_STABLE)), min(enough, USUAL_STABLE))


def _simulated(
    chunk: _Chunk,
    imitation: Imitation,
    analyse: Callable[[Batch], Analysis],
) -> _Part:
    analysis, is_stable, is_decay = _labelled(imitation.simulate(*chunk), analyse)
    is_forced = bool(chunk.options.decay_fraction)
    return _Part(analysis, is_stable & (not is_forced), is_decay & is_forced)


def _labelled(batch: Batch, analyse: Callable[[Batch], Analysis]) -> _Part:
    if LABEL not in batch:
        raise NomadfitError(f"a calibration file needs the labels in /{LABEL}")
    decayed = batch[LABEL].astype(bool)
    return _Part(analyse(batch.without_truth()), ~decayed, decayed)


def _calibration(
    parts: Iterator[_Part],
    original: Original | None,
    detector: Detector,
    options: FitOptions,
    mixture: Mixture | None,
) -> Calibration:
    """The stable tracks are weighted to match an `original`."""
    first: list[_Part] = []
    for part in parts:
        first.append(part)
        if sum(each.is_stable.sum() for each in first) >= USUAL_STABLE:
            break
    if not first:
        raise NomadfitError("the calibration file holds no tracks")
    own, rates = _rates(first, original)
    stable, decays, weights = [], [], []
    for analysis, is_stable, is_decay in chain(first, parts):
        features = analysis.at(rates)[1]
        stable.append(features.take(is_stable))
        decays.append(features.take(is_decay))
        if original and analysis.histories:
            weights.append(analysis.histories.weights(own, rates)[is_stable])
    weight = np.concatenate(weights) if weights else None
    return Calibration(
        options.particle,
        detector.name,
        joined(stable),
        joined(decays),
        rates,
        weight,
        mixture.scattering if mixture else 1.0,
    )


def _rates(parts: list[_Part], original: Original | None) -> tuple[Rates, Rates]:
    """Those of these stable tracks, and those of the input."""
    each = [part.analysis.histories for part in parts if part.analysis.histories]
    if not each:
        return USUAL, USUAL
    is_stable = np.concatenate([part.is_stable for part in parts])
    stable = Histories.joined(each).take(is_stable & (np.cumsum(is_stable) <= USUAL_STABLE))
    if original is None or original.histories is None:
        return (own := stable.rates(stable.largest_kink)), own
    own = stable.rates(original.rates.largest_kink)
    return own, original.histories.rates_beside(own, original.rates)
