"""Simulated tracks that are like a sample's: in their kinematics, holes, errors and wrong hits.

Only the sample's hits and their fit are used. Where the fit drops or mirrors hits, or its
chi-square is off, the simulation is adjusted until its own fit shows the same.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from nomadfit.batch import LABEL, Array, Batch, Columns, concatenate
from nomadfit.codes import HitFlag
from nomadfit.columns import PRIORS
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.kalman.fit import Fit
from nomadfit.kalman.outliers import OUTLIER_PULL
from nomadfit.kalman.species import Species
from nomadfit.models.parameters import Q_OVER_PT
from nomadfit.models.track_model import Hits
from nomadfit.options import FitOptions
from nomadfit.simulation.generate import HitPattern, Templates, simulate_like
from nomadfit.simulation.options import SimulationOptions
from nomadfit.tagging.symptoms import Symptoms, settled

SEEDS_A_SPECIES = 16
MOST_TRIALS = 8
# Differences that are within chance, or as small as a simulation's own faults, are left alone.
CHANCE_IN_SIGMA, CHI2_TOLERANCE, RATE_TOLERANCE = 3.0, 0.06, 0.1
LEAST_RATE = 3e-4  # a hit: kinks near the ends of tracks cost about as many hits
ERROR_SCALE_LIMITS = (0.1, 10.0)

Trial = TypeVar("Trial")

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Imitation:
    detector: Detector
    templates: tuple[Templates, ...]  # of each particle
    species: Species  # of all the templates, in the order in which they are taken
    priors: Columns  # likewise: what was known of their species before their hits
    plane_share: Array  # each plane's rate of wrong hits over the mean
    wrong_offsets: Array  # cm, a row for each coordinate: those of the sample's wrong hits
    wrong_hits: float = 0.0
    wrong_sides: float = 0.0
    error_scale: float = 1.0  # true over stated errors

    @property
    def hits_a_track(self) -> float:
        return float(np.concatenate([each.n_hits for each in self.templates]).mean())

    def simulate(self, options: SimulationOptions, first: int, count: int) -> Batch:
        """Hits, species and LABEL. Forced decays leave out the particles that have none."""
        batch = concatenate(self._each_species(options, first, count))
        batch = batch.with_columns({"tracks/track_id": np.arange(len(batch))})
        if not self.wrong_hits:
            return batch
        rng, rate = np.random.default_rng([options.seed, first]), self.plane_share * self.wrong_hits
        wrong = rng.random(batch.offsets[-1]) < rate[batch["hits/plane"]]
        offsets = np.zeros((len(self.wrong_offsets), len(wrong)))
        offsets[:, wrong] = rng.choice(self.wrong_offsets, wrong.sum(), axis=1)
        moved = zip(("hits/position", "hits/position_v"), offsets, strict=False)
        return batch.with_columns({name: batch[name] + by for name, by in moved if name in batch})

    def _each_species(self, options: SimulationOptions, first: int, count: int) -> Iterator[Batch]:
        number = self.species.number
        rounds, rest = divmod(first, len(number))
        turns = (first + np.arange(count)) % len(number)
        for index, particle in enumerate(self.species.particles):
            own = turns[number[turns] == index]
            if not len(own) or (options.decay_fraction and not particle.decays):
                continue
            earlier = rounds * np.sum(number == index) + np.sum(number[:rest] == index)
            asked = replace(
                options,
                particle=particle.name,
                seed=options.seed + SEEDS_A_SPECIES * index,
                wrong_sides=self.wrong_sides,
            )
            like = self.templates[index], int(earlier), len(own), self.error_scale
            batch = simulate_like(self.detector, asked, *like)
            columns = {name: batch[name] for name in (*batch.without_truth().columns, LABEL)}
            columns["tracks/pdg"] = np.full(len(own), particle.pdg)
            yield Batch(columns | {name: values[own] for name, values in self.priors.items()})


@np.errstate(all="ignore")  # a hopeless track overflows on the way to its status
def imitation_of(sample: Batch, fit: Fit, options: FitOptions) -> Imitation:
    """From the sample's unbroken fit, with its hits judged. It has no flaws until `matched`."""
    if not len(tracks := settled(fit)):
        raise NomadfitError(
            "no track could be fitted, so none can be imitated for a calibration: check the"
            " detector and the units with `nomadfit fit`"
        )
    # Chunks of the simulation take the templates in turn, so their order must not matter.
    turns = np.random.default_rng(0).permutation(tracks)
    species = _present(fit.species, turns)
    each = (turns[species.number == index] for index in range(len(species.particles)))
    templates = tuple(_templates(fit, own, options) for own in each)
    priors = {name: sample[name][turns] for name in PRIORS if name in sample}
    return Imitation(fit.model.detector, templates, species, priors, *_wrong_hits(fit, tracks))


def matched(
    imitation: Imitation,
    wanted: Symptoms,
    tried: Callable[[Imitation], tuple[Symptoms | None, Trial]],
) -> tuple[Imitation, Trial]:
    """With as many flaws as give these symptoms, and what else its last trial gave."""
    changes: dict[str, Any] = {"wrong_hits": wanted.dropped / wanted.hits}
    for _ in range(MOST_TRIALS):
        imitation = replace(imitation, **changes)
        found, trial = tried(imitation)
        if not found or not (changes := _adjustments(imitation, wanted, found)):
            break
    if abs(2 * np.log(imitation.error_scale)) > CHI2_TOLERANCE:
        log.warning(
            f"the tracks fit as if their hits' errors were {imitation.error_scale:.2f} times those"
            " stated: the calibration allows for that, but the fit's errors are off; see"
            " `nomadfit validate`"
        )
    return imitation, trial


def _adjustments(imitation: Imitation, wanted: Symptoms, found: Symptoms) -> dict[str, Any]:
    changes = {}
    excess = wanted.log_chi2 - found.log_chi2
    chance = CHANCE_IN_SIGMA * np.hypot(wanted.log_chi2_error, found.log_chi2_error)
    # Once the errors are known to be off, they are matched closely.
    if abs(excess) > (max(chance, CHI2_TOLERANCE) if imitation.error_scale == 1 else chance / 4):
        scale = imitation.error_scale * np.exp(0.7 * excess)  # 0.5 if there were no scattering
        changes["error_scale"] = float(np.clip(scale, *ERROR_SCALE_LIMITS))

    def shortfall(ours: int, theirs: int) -> float:
        missing = theirs / wanted.hits - ours / found.hits
        error = np.hypot(np.sqrt(theirs + 1) / wanted.hits, np.sqrt(ours + 1) / found.hits)
        small = max(CHANCE_IN_SIGMA * error, RATE_TOLERANCE * theirs / wanted.hits, LEAST_RATE)
        return missing if abs(missing) > small else 0.0

    if missing := shortfall(found.dropped, wanted.dropped):
        changes["wrong_hits"] = float(np.clip(imitation.wrong_hits + missing, 0, 0.5))
    if missing := shortfall(found.mirrored, wanted.mirrored):
        # A wrong side shows only on a late hit.
        shown = found.mirrored / found.hits / imitation.wrong_sides if imitation.wrong_sides else 1
        sides = imitation.wrong_sides + missing / np.clip(shown, 0.1, 1)
        changes["wrong_sides"] = float(np.clip(sides, 0, 0.5))
    return {name: value for name, value in changes.items() if value != getattr(imitation, name)}


def _present(species: Species, tracks: Array) -> Species:
    """Those of these tracks, with each particle once."""
    each = species.each(lambda particle: particle.pdg)[tracks]
    _, first, number = np.unique(each, return_index=True, return_inverse=True)
    return Species(tuple(species.particles[i] for i in species.number[tracks[first]]), number)


def _templates(fit: Fit, tracks: Array, options: FitOptions) -> Templates:
    first, given = fit.at_first_hit(tracks), fit.hits
    motion, measured = fit.model.in_space(first).motion, fit.tracks.measured
    hits = fit.hits_of(tracks)
    owner = np.repeat(np.arange(len(tracks)), np.diff(given.offsets)[tracks])
    real = fit.flags[hits] <= HitFlag.OUTLIER
    hits = hits[real]
    return Templates(
        plane=given.plane[given.offsets[tracks]],
        point=motion[:, :3],
        direction=motion[:, 3:6],
        momentum=np.where(
            measured.momentum[tracks],
            first.rigidity()[0] * measured.charge[tracks],
            options.momentum or np.inf,
        ),
        charge=np.sign(first.state[:, Q_OVER_PT]) * measured.curvature[tracks],
        n_hits=np.bincount(owner[real], minlength=len(tracks)),
        pattern=HitPattern(
            plane=given.plane[hits],
            sigma=given.sigma[hits] if len(given.sigma) else None,
            has_side=given.side[hits] != 0 if len(given.side) else np.zeros(len(hits), bool),
            sigma_v=_sigma_v(given, hits),
        ),
    )


def _sigma_v(given: Hits, hits: Array) -> Array:
    """Zero for the sensor's own error, and NaN where v was not measured."""
    measured = np.isfinite(given.position_v[hits]) if len(given.position_v) else False
    own = np.nan_to_num(given.sigma_v[hits]) if len(given.sigma_v) else np.zeros(len(hits))
    return np.where(measured, own, np.nan)


def _wrong_hits(fit: Fit, tracks: Array) -> tuple[Array, Array]:
    """Each plane's share of them, and their offsets."""
    planes = len(fit.model.detector.planes)
    hits = fit.hits_of(tracks)
    residuals, pulls = (np.nan_to_num(each[:, hits].astype(float)) for each in fit.hit_fits[-2:])
    size = abs(pulls).max(axis=0)
    wrong = (fit.flags[hits] == HitFlag.OUTLIER) & (size > 0)
    if not wrong.any():
        return np.zeros(planes), np.zeros((1, 1))
    plane = fit.hits.plane[hits]
    expected = np.bincount(plane, minlength=planes) * wrong.mean()
    excess = np.bincount(plane[wrong], minlength=planes) - expected
    is_noisy = excess > CHANCE_IN_SIGMA * np.sqrt(expected + 1)
    share = 1 + np.divide(excess, expected, out=np.zeros(planes), where=is_noisy)
    if is_noisy.any():
        share[~is_noisy] = wrong[~is_noisy[plane]].sum() / max(expected[~is_noisy].sum(), 1)
    # The fit cannot see those within the cut. They are taken to be as dense as those just beyond.
    residuals, size = residuals[:, wrong], size[wrong]
    near = (size > OUTLIER_PULL) & (size < 2 * OUTLIER_PULL)
    return share, np.c_[residuals, (residuals * (1 - OUTLIER_PULL / size))[:, near]]
