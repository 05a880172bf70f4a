"""The rows that a series' `where` chooses."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lagfilter.tables.cells import Cell, Row, text_at


@dataclass
class Selection:
    """The rows that one `where` chooses, or all. Columns are given by their positions from 0."""

    where: Mapping[int, Sequence[str]]
    cells: dict[int, list[Cell]] = field(default_factory=dict)
    """Filled in, for the columns that are keys when reading begins."""
    channels: int = 0
    """How many values the job takes from each row."""
    numbers: list[int] = field(default_factory=list)
    sample: dict[int, Row] = field(default_factory=dict)
    """Some whole rows, by their index among those chosen."""
    last: Row = ()

    def chooses(self, row: Row) -> bool:
        """Whether the row is one of these."""
        return all(any(_same(text_at(row, k), text) for text in texts) for k, texts in self.where.items())


def _same(cell: str, wanted: str) -> bool:
    """A spreadsheet may turn the number 7 into 7.0, and true into TRUE."""
    wanted = wanted.strip()
    return (
        cell == wanted
        or re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell) == wanted.removesuffix(".0")
        or (wanted in ("true", "false") and cell.lower() in (wanted, str(int(wanted == "true"))))
    )


def _loosely(text: str) -> str:
    """Equal for any two texts that are the `_same`, and for few others."""
    text = text.strip().lower().rstrip("0.,")
    return {"true": "1", "false": ""}.get(text, text)


class Choosers:
    """Finds the selections that choose a row without asking each: every run may have a `where` of its own."""

    def __init__(self, selections: list[Selection]) -> None:
        self._selections, texts = selections, defaultdict[int, set[str]](set)
        for selection in selections:
            for k, wanted in selection.where.items():
                texts[k].update(wanted)
        self._of_all_rows = [index for index, selection in enumerate(selections) if not selection.where]
        self._by_text: dict[int, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
        for index, selection in enumerate(selections):
            if selection.where:
                most_telling = max(selection.where, key=lambda k: len(texts[k]))
                for text in selection.where[most_telling]:
                    self._by_text[most_telling][_loosely(text)].add(index)

    def of(self, row: Row) -> list[int]:
        """Their places in the list."""
        likely = (
            index for k, known in self._by_text.items() for index in known.get(_loosely(text_at(row, k)), ())
        )
        return sorted(
            [*self._of_all_rows, *(index for index in likely if self._selections[index].chooses(row))]
        )
