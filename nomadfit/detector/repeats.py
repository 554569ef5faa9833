"""Lists of planes or slabs in which `repeat` stands for copies spaced along z."""

from typing import Any, Generic, NamedTuple

from nomadfit.detector.document import Fault, Place
from nomadfit.detector.schema import Model, RepeatSection, validated


class Placed(NamedTuple, Generic[Model]):
    item: Model
    shift: float  # cm along z
    place: Place


def expand(items: list[Any], model: type[Model], place: Place, limit: int) -> list[Placed[Model]]:
    expanded: list[Placed[Model]] = []
    for index, entries in enumerate(items):
        here = (*place, index)
        if isinstance(entries, dict) and entries.keys() & RepeatSection.model_fields:
            block = validated(RepeatSection, entries, here)
            inner = expand(block.of, model, (*here, "of"), limit)
            if not inner:
                raise Fault((*here, "of"), "nothing to repeat: list at least one item")
            copies, step = block.repeat, block.step_cm
        else:
            inner, copies, step = [Placed(validated(model, entries, here), 0.0, here)], 1, 0.0
        if len(expanded) + copies * len(inner) > limit:
            raise Fault(here, f"this makes more than the limit of {limit} in all: list fewer")
        expanded += [
            Placed(item, shift + copy * step, at)
            for copy in range(copies)
            for item, shift, at in inner
        ]
    return expanded


def shifted(z: float, shift: float) -> float:
    """Rounded to 10 pm, so that faces and planes that are meant to coincide do so exactly."""
    return round(z + shift, 9)
