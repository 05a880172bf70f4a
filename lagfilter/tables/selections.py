"""The rows that a series' `where` chooses."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lagfilter.tables.cells import Cell, Row, tag_of
from lagfilter.tables.numbers import TRUTHS


@dataclass
class Selection:
    """The rows that one `where` chooses, or all. Columns are given by their positions from 0."""

    where: Mapping[int, Sequence[str]]
    """By column, the tags that are wanted, as `tag_of` writes them."""
    cells: dict[int, list[Cell]] = field(default_factory=dict)
    """Filled in, for the columns that are keys when reading begins."""
    channels: int = 0
    """How many values the job takes from each row."""
    row_numbers: list[int] = field(default_factory=list)
    sample: dict[int, Row] = field(default_factory=dict)
    """Some whole rows, by their index among those chosen."""
    last: Row = ()

    def chooses(self, tags: Mapping[int, str]) -> bool:
        """Whether a row with these tags, by column, is one of these."""
        return all(any(_same(tags[k], each) for each in wanted) for k, wanted in self.where.items())


def _same(tag: str, wanted: str) -> bool:
    """A spreadsheet may turn true into TRUE or 1."""
    return tag == wanted or (wanted in TRUTHS and _loosely(tag) == TRUTHS[wanted])


def _loosely(tag: str) -> str:
    """Equal for any two tags that are the `_same`, and for few others."""
    return TRUTHS.get(tag.lower(), tag)


class Choosers:
    """Finds the selections that choose a row without asking each: every run may have a `where` of its own."""

    def __init__(self, selections: list[Selection], decimal: str | None) -> None:
        self._selections, self._decimal = selections, decimal
        tags = defaultdict[int, set[str]](set)
        for selection in selections:
            for k, wanted in selection.where.items():
                tags[k].update(wanted)
        self.columns = sorted(tags)
        """Those that any `where` looks at."""
        self._of_all_rows = [index for index, selection in enumerate(selections) if not selection.where]
        self._by_tag: dict[int, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
        for index, selection in enumerate(selections):
            if selection.where:
                most_telling = max(selection.where, key=lambda k: len(tags[k]))
                for tag in selection.where[most_telling]:
                    self._by_tag[most_telling][_loosely(tag)].add(index)

    def of(self, row: Row) -> list[int]:
        """Their places in the list."""
        tags = {k: tag_of(row[k], self._decimal) for k in self.columns}
        likely = (index for k, known in self._by_tag.items() for index in known.get(_loosely(tags[k]), ()))
        return sorted(
            [*self._of_all_rows, *(index for index in likely if self._selections[index].chooses(tags))]
        )
