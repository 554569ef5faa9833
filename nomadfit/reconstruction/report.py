"""What a command says of each file that it has finished."""

import logging

from nomadfit.inputs.refitting import Input
from nomadfit.joining.summary import JoinSummary
from nomadfit.options import plural_of
from nomadfit.reconstruction.chain import Chain
from nomadfit.reconstruction.summary import Summary

log = logging.getLogger(__name__)


def report(asked: Chain, opened: Input, summary: Summary, joined: JoinSummary | None) -> None:
    source = opened.source
    log.info(
        f"{asked.command}: read {source.file.name}, "
        f"as {plural_of(opened.options.particle)} in {source.detector.name}"
    )
    if source.detector_is_default:
        log.info(
            f"  the file has no detector, so the default, {source.detector.name}, was used: "
            "give yours with -g"
        )
    for line in summary.lines(opened.options.particle):
        log.info(f"  {line}")
    for line in joined.lines() if joined else ():
        log.info(f"  {line}")
    for line in summary.warnings() + (joined.warnings() if joined else []):
        log.warning(line)
    field = source.detector.field
    beyond = [z for z in opened.options.extrapolate_to if field.is_assumed_at(z)]
    if beyond and asked.fit:
        log.warning(f"z = {beyond[0]:g} cm lies beyond the field map, whose edge value is assumed")
