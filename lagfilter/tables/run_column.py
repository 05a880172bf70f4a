"""A column whose values divide a table's rows among runs."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.spec.requests import MAX_RUNS
from lagfilter.tables.cells import Column, Uncomputed, tag_of
from lagfilter.tables.series import Series

_LONGEST_NAME = 200


class RunColumn:
    """Which run each of some rows belongs to."""

    def __init__(self, column: Column, decimal: str | None) -> None:
        self._column, numbers = column, dict[str, int]()
        of_cell = {
            cell: numbers.setdefault(tag_of(cell, decimal), len(numbers))
            for cell in dict.fromkeys(column.cells)
        }
        self._names = list(numbers)
        self.runs = np.array([of_cell[cell] for cell in column.cells])
        """For each row, a number that stands for its run."""

    def divide(self, series: Series, kept: NDArray[np.bool_]) -> dict[str, int]:
        """Fill in `by_run` of a series that has the rows `kept`. Returns the row at which each run begins."""
        places = np.flatnonzero(kept)
        order, spans = self._sorted(places)
        arrays = {part: array[order] for part, array in series.arrays.items()}
        series.by_run = {
            name: {part: array[span] for part, array in arrays.items()} for name, span in spans.items()
        }
        return {name: self._column.rows[places[order[span.start]]] for name, span in spans.items()}

    def divide_parameter(self, series: Series) -> None:
        """Fill in `by_run` with the one value that each run's rows give. Some of them may be empty."""
        values, [column] = series.arrays["values"][:, 0], series.columns["values"]
        places = np.flatnonzero(~np.isnan(values))
        order, spans = self._sorted(places)
        series.by_run = {}
        for name, span in spans.items():
            own = places[order[span]]
            if (differs := values[own] != values[own[0]]).any():
                raise column.refuse(
                    own[differs.argmax()],
                    f"differs from row {column.rows[own[0]]} of the same run, {name!r:.60}. A parameter has "
                    "one value in each run; what changes with time is an input.",
                )
            series.by_run[name] = {"values": values[own[:1]]}

    def _sorted(self, places: NDArray[np.intp]) -> tuple[NDArray[np.intp], dict[str, slice]]:
        """The order that brings each run's rows at these `places` together, and where they then are."""
        order = np.argsort(self.runs[places], kind="stable")
        runs = self.runs[places[order]]
        edges = [*np.flatnonzero(np.diff(runs, prepend=-1)).tolist(), len(runs)]
        spans: dict[str, slice] = {}
        for start, stop in pairwise(edges):
            self._require_name(name := self._names[runs[start]], places[order[start]], len(spans))
            spans[name] = slice(start, stop)
        return order, spans

    def _require_name(self, name: str, place: int, earlier: int) -> None:
        if not name or isinstance(self._column.cells[place], Uncomputed):
            detail = "does not say which run this row belongs to. Fill it in on every row."
        elif len(name) > _LONGEST_NAME or not name.isprintable():
            detail = f"cannot name a run. Write up to {_LONGEST_NAME} printable characters."
        elif earlier >= MAX_RUNS:
            detail = (
                f"begins run number {earlier + 1:,}, and a job takes {MAX_RUNS:,}. Check that this is the "
                "right column, or divide the table among several jobs."
            )
        else:
            return
        raise self._column.refuse(place, detail)
