"""From hits to the chances of each track's species."""

from collections.abc import Collection
from functools import partial
from math import ceil

import numpy as np

from nomadfit.batch import Array, Batch, Columns
from nomadfit.columns import CHANCES
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.identification.census import Census, census_of, likeliest_scattering
from nomadfit.identification.hypotheses import Hypotheses, hypotheses_of
from nomadfit.identification.mixture import Mixture
from nomadfit.inputs.sampling import evenly
from nomadfit.jobs.tasks import MapChunks
from nomadfit.kalman.fit import Fit, fit_tracks, has_momentum
from nomadfit.kalman.results import Wanted
from nomadfit.kalman.species import Species
from nomadfit.options import FitOptions
from nomadfit.physics.particles import PION, SPECIES, Particle

CHUNK_HITS = 70_000
SCATTERING_TRACKS = 500  # they measure its variance to a few per cent
CODES = np.array([particle.pdg for particle in SPECIES], np.int32)


def take_census(
    sample: Batch,
    detector: Detector,
    options: FitOptions,
    map_chunks: MapChunks = map,
    scattering: float | None = None,
) -> Census:
    """Without a factor on Highland's variance, that is fitted too."""
    if not has_momentum(detector, options):
        raise NomadfitError(
            f"detector {detector.name} has no field, and --particle mixed needs the momentum to"
            " tell masses apart: give --momentum, or name one particle"
        )
    weigh = partial(weighed_as, detector=detector, options=options, particles=options.particles)

    def hypotheses(tracks: Batch, scattering: float) -> Hypotheses:
        count = int(np.clip(ceil(tracks.offsets[-1] / CHUNK_HITS), 1, len(tracks)))
        chunks = map(tracks.take, np.array_split(np.arange(len(tracks)), count))
        return Hypotheses.joined(list(map_chunks(partial(weigh, scattering=scattering), chunks)))

    if scattering is None:
        few = sample.take(evenly(len(sample), SCATTERING_TRACKS))
        scattering = likeliest_scattering(partial(hypotheses, few), options.mixture)
    return census_of(sample, hypotheses(sample, scattering), options.mixture)


def weighed_as(
    batch: Batch,
    detector: Detector,
    options: FitOptions,
    particles: Collection[Particle],
    scattering: float,
    flags: Array | None = None,
    in_detail: bool = False,
) -> Hypotheses:
    fit = fit_tracks(batch, detector, options.for_particle(PION.name), Wanted(), flags)
    return hypotheses_of(batch, fit, particles, options.momentum, scattering, in_detail)


@np.errstate(all="ignore")  # a hopeless track overflows on the way to its status
def identified(
    batch: Batch,
    detector: Detector,
    options: FitOptions,
    mixture: Mixture,
    wanted: Wanted,
    in_detail: bool,
) -> tuple[Fit, Columns, Hypotheses]:
    """Each track's fit as its likeliest species, with the columns that say which that is."""
    fit = fit_tracks(batch, detector, options.for_particle(PION.name), wanted)
    hypotheses = hypotheses_of(
        batch, fit, options.particles, options.momentum, mixture.scattering, in_detail
    )
    chance = mixture.chances(hypotheses)
    likeliest = np.argmax(chance, axis=1)
    sign = np.where(hypotheses.clues.charge < 0, -1, 1).astype(np.int32)
    columns = dict(zip(CHANCES, chance.T.copy(), strict=True))
    columns["tracks/fitted_pdg"] = sign * CODES[likeliest]
    fit.change_species(Species(SPECIES, likeliest), options.momentum)
    return fit, columns, hypotheses
