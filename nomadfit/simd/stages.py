"""Loops whose body is cut into stages, each of which runs for many turns before the next.

A processor overlaps the turns of a short loop, but waits at every division and root of a long one.
A number that a later stage uses goes through memory by itself. Results are those of a plain loop,
provided that no stage reads what a later one wrote in an earlier turn. A record of the scratch
memory is read again in each stage that uses it, so it must not be rewritten in between.
"""

from collections.abc import Iterator
from contextlib import ExitStack

from llvmlite import ir
from numba.core import cgutils

from nomadfit.simd.control import INTEGER, Index, loop
from nomadfit.simd.lanes import builder, current_stage

TURNS = 17  # at a time: what passes between stages stays in the first cache, and in all its sets


class Stage:
    def __init__(self, turns: Index) -> None:
        self._body, self._slots = ExitStack(), dict[int, ir.Value]()
        self.turn = self._body.enter_context(
            cgutils.for_range(builder(), turns.value, intp=INTEGER)
        ).index
        self.turns = turns
        current_stage.set(self)

    def close(self) -> None:
        self._body.close()
        current_stage.set(None)

    def fetched(self, value: ir.Value, origin: "Stage") -> ir.Value:
        """What an earlier stage computed in the same turn."""
        emit = builder()
        if id(value) not in origin._slots:
            slots = origin._slots[id(value)] = cgutils.alloca_once(emit, value.type, TURNS)
            there = ir.IRBuilder()
            there.position_after(value)
            there.store(value, there.gep(slots, [origin.turn]))
        return emit.load(emit.gep(origin._slots[id(value)], [self.turn]))


def staged_loop(count: Index) -> Iterator[Index]:
    """As `loop`. Its body may call `next_stage`, but not within another loop or a branch."""
    for block in loop((count + (TURNS - 1)) // TURNS):
        beyond = count - block * TURNS - TURNS
        stage = Stage(beyond * (beyond < 0) + TURNS)
        yield block * TURNS + Index(stage.turn)
        current_stage.get().close()


def next_stage() -> None:
    """Does nothing outside a staged loop."""
    if (stage := current_stage.get()) is not None:
        stage.close()
        Stage(stage.turns)
