"""What an output records of how it was made."""

import shlex
from dataclasses import asdict

from nomadfit.io.hdf5.header import Header, HistoryEntry
from nomadfit.options import flags_of
from nomadfit.reconstruction.chain import Chain
from nomadfit.tagging.tagger import Tagger


def command_line(chain: Chain, input_name: str, flags: list[str]) -> str:
    own = (word for stage in chain.stages for word in flags_of(getattr(chain, stage)))
    joining = ["--join"] if chain.join and chain.fit else []
    return shlex.join(["nomadfit", chain.command, input_name, *flags, *own, *joining])


def history_after(
    chain: Chain, earlier: Header, line: str, tagger: Tagger | None
) -> tuple[HistoryEntry, ...]:
    """The part of the input's history that still holds, and then the new stages."""
    options = {stage: asdict(getattr(chain, stage)) for stage in chain.stages}
    if tagger is not None:
        options["select"]["cut"] = float(tagger.cut)
    kept = (entry for entry in earlier.history if entry.stage not in chain.redone)
    return (*kept, *(HistoryEntry(stage, line, values) for stage, values in options.items()))
