"""The parts of a model as they were last read. A fit's next trial point leaves most of them as they are."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel

from lagfilter.solver.model.vocabulary import words
from lagfilter.solver.spec.model import Model

Part = TypeVar("Part")


class _Reading(NamedTuple):
    values: list[float]  # of the parameters that the part names
    part: Any


class EarlierParts:
    """Of one model, by where each is written. A part that is not read again stays the same object."""

    def __init__(self, model: Model) -> None:
        self._definitions = model.define
        self._names: dict[str, list[str]] = {}
        self._readings: dict[str, _Reading] = {}

    def part(
        self, where: str, written: Any, parameters: Mapping[str, float], read: Callable[[], Part]
    ) -> Part:
        """What `read` makes of what is `written` there. It is called only if a parameter in that changed."""
        if (names := self._names.get(where)) is None:
            names = self._names[where] = [*self._words(written) & parameters.keys()]
        values, last = [parameters[name] for name in names], self._readings.get(where)
        if last is None or last.values != values:
            last = self._readings[where] = _Reading(values, read())
        part: Part = last.part
        return part

    def forget(self, where: str) -> None:
        """Have the part there read again next time, whatever the values."""
        del self._readings[where]

    def _words(self, written: Any) -> set[str]:
        """All that it names, directly or through definitions."""
        found, new = set[str](), set(_all_words(written))
        while new:
            found |= new
            new = set(words([self._definitions.get(name) for name in new])) - found
        return found


def _all_words(written: Any) -> Iterator[str]:
    if isinstance(written, BaseModel | list | tuple):
        for each in vars(written).values() if isinstance(written, BaseModel) else written:
            yield from _all_words(each)
    else:
        yield from words(written)
