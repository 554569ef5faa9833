"""Which stages run on a file: those asked for, joined to those that it has been through."""

from dataclasses import dataclass, replace

from nomadfit.errors import NomadfitError
from nomadfit.inputs.sources import Source
from nomadfit.io.hdf5.events import require_events
from nomadfit.io.hdf5.header import HistoryEntry
from nomadfit.io.hdf5.reader import TrackFile
from nomadfit.options import MIXED, BreakOptions, FitOptions, SelectOptions
from nomadfit.tagging.analysis import fitting_method
from nomadfit.tagging.tagger import required_break_type

# In their order, each with the word that names its outputs in a folder.
STAGES = {"fit": "fit", "join": "joined", "breakpoints": "breakpoints", "select": "selected"}
_RESTS_ON = {"fit": (), "join": ("fit",), "breakpoints": ("fit",), "select": ("fit", "breakpoints")}
_NEEDED = {
    "fit": ("tracks/status", "tracks/chi2", "tracks/ndf", "hits/flag"),
    "breakpoints": ("tracks/max_chi2_fb",),
}


@dataclass(frozen=True)
class JoinOptions:
    """It has none."""


@dataclass(frozen=True, kw_only=True)
class Chain:
    """The stages to run are those that have options."""

    fit: FitOptions | None = None
    join: JoinOptions | None = None
    breakpoints: BreakOptions | None = None
    select: SelectOptions | None = None

    @property
    def stages(self) -> tuple[str, ...]:
        return tuple(stage for stage in STAGES if getattr(self, stage) is not None)

    @property
    def command(self) -> str:
        return "run" if self.fit and self.select else self.stages[-1]

    @property
    def is_mixed(self) -> bool:
        return self.fit is not None and self.fit.particle == MIXED

    @property
    def redone(self) -> list[str]:
        """The stages whose stored results these replace, or make stale."""
        return [stage for stage in STAGES if {stage, *_RESTS_ON[stage]} & set(self.stages)]


def chain_for(asked: Chain, source: Source) -> tuple[Chain, FitOptions]:
    """What was asked with what this file needs added, and the options of its fit."""
    file, chain = source.file, asked
    if asked.stages == ("select",) and file.header.entry("breakpoints") is None:
        chain = replace(asked, breakpoints=BreakOptions())
    earlier = _RESTS_ON[chain.stages[0]]
    done = {stage: _require_stage(file, stage, asked.command) for stage in earlier}
    if chain.join:
        require_events(file, "join")
    fit_options = chain.fit or done["fit"].options_as(FitOptions, file.name)
    if chain.select:
        breaks = chain.breakpoints or done["breakpoints"].options_as(BreakOptions, file.name)
        method = fitting_method(chain.select, source.detector, fit_options, breaks)
        _require_break_type(file, method, breaks, is_stored=chain.breakpoints is None)
        if method != chain.select and chain.breakpoints:  # the breaks are then the result
            chain = replace(chain, breakpoints=replace(breaks, recursive=True))
        chain = replace(chain, select=method)
    return chain, fit_options


def _require_stage(file: TrackFile, stage: str, command: str) -> HistoryEntry:
    entry = file.header.entry(stage)
    if entry is None:
        raise NomadfitError(
            f"{file.name}: {command} needs the output of {stage}, and this is not one: "
            f"run `nomadfit {stage}` on it first"
        )
    if missing := [name for name in _NEEDED[stage] if name not in file.columns]:
        raise NomadfitError(
            f"{file.name}: /{missing[0]} is missing or cut short: run `nomadfit {stage}` again"
        )
    return entry


def _require_break_type(
    file: TrackFile, options: SelectOptions, breaks: BreakOptions, is_stored: bool
) -> None:
    needed = required_break_type(options)
    if needed is not None and needed not in breaks.types:
        remedy = "run `nomadfit breakpoints` with" if is_stored else "add"
        raise NomadfitError(
            f"{file.name}: --method {options.method} needs Type {needed} breakpoints: "
            f"{remedy} --type {needed}"
        )
