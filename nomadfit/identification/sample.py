"""The census of a command's inputs."""

import logging
from collections.abc import Sequence

from nomadfit.detector.equality import same_detector
from nomadfit.errors import NomadfitError
from nomadfit.identification.census import Census
from nomadfit.identification.identify import take_census
from nomadfit.inputs.refitting import Input
from nomadfit.inputs.sampling import even_sample
from nomadfit.jobs.executors import open_map
from nomadfit.options import MIXED

log = logging.getLogger(__name__)


def census_of_inputs(inputs: Sequence[Input], scattering: float | None = None) -> Census | None:
    """One for all of them, and None unless their species are mixed."""
    first = inputs[0]
    if first.options.particle != MIXED:
        return None
    for opened in inputs[1:]:
        if not same_detector(opened.source.detector, first.source.detector):
            raise NomadfitError(
                f"{first.source.file.name} and {opened.source.file.name} have different detectors,"
                " and so different mixtures: give them to separate commands"
            )
    with open_map(first.job.threads) as map_chunks:
        census = take_census(
            even_sample(inputs), first.source.detector, first.options, map_chunks, scattering
        )
    log.info(census.describe())
    return census
