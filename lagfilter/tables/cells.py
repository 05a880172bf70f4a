"""Cells, rows and columns: what every format is read into."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.errors import InvalidProblem, refuse

Cell = str | float
Row = Sequence[Cell]
NumberedRow = tuple[int, Row]
"""Rows count from 1, as a spreadsheet shows them."""
_SCIENTIFIC = re.compile(r"-?\d\.\d+e\+\d\d", re.I)


class StoredDate(str):
    """A cell that a workbook holds as a date or a time of day, in ISO 8601."""


class Uncomputed(str):
    """A cell with a formula, whose value the workbook does not hold."""


@dataclass(frozen=True)
class RowSource:
    """One sheet of a workbook, or text under one encoding and delimiter. It may leave out empty rows."""

    rows: Callable[[], Iterator[NumberedRow]]
    sheet: str | None = None
    delimiter: str | None = None

    @property
    def aligned(self) -> bool:
        """Whether spaces part its cells."""
        return self.delimiter in (" ", "  ")


@dataclass(frozen=True)
class Column:
    """The cells of one column that the job names, with what an error message needs to point at them."""

    name: str | int
    """Its position, from 1, if it has no name."""
    where: str
    """The pointer to its name in the job."""
    rows: list[int]
    cells: list[Cell]
    labels: tuple[str, ...] = ()
    """Its name and units, as they stand above the data."""
    runs: NDArray[np.intp] | None = None
    """With a run column, a number for each cell that stands for its run."""

    def by_run(self, places: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        """For each run, the indices into `places` of its cells. Rows are in order only within a run."""
        if self.runs is None:
            return [np.arange(len(places))]
        order = np.argsort(self.runs[places], kind="stable")
        return np.split(order, 1 + np.flatnonzero(np.diff(self.runs[places[order]])))

    def refuse(self, k: int, detail: str, where: str | None = None) -> InvalidProblem:
        """An error about the k-th cell. `detail` continues a sentence that starts with the cell's text."""
        text = text_of(self.cells[k])
        shown = f"{text!r:.60}" if text else "the empty cell"
        if isinstance(self.cells[k], Uncomputed):
            detail = "is a formula with no stored value. Open the file in a spreadsheet program, and save it."
        return refuse(where or self.where, f"Row {self.rows[k]}, column {self.name!r}: {shown} {detail}")


def text_of(cell: Cell) -> str:
    """A cell as text, without surrounding spaces."""
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def text_at(row: Row, position: int) -> str:
    """The text of a row's cell, from 0; "" if the row ends before it."""
    return text_of(row[position]) if position < len(row) else ""


def tag_of(cell: Cell, decimal: str | None) -> str:
    """A cell as the name of a run, or as what `where` compares. `decimal` is `table.decimal`.

    A whole number is written plainly, since programs turn 7 into 7.0 or 7.00e+00.
    """
    text = text_of(cell)
    if not isinstance(cell, str) or _SCIENTIFIC.fullmatch(text):
        number = float(cell)
        return str(int(number)) if number.is_integer() and abs(number) <= 2**53 else text
    whole = re.fullmatch(r"(-?\d+)([.,])(0+)", text)
    thousands = whole and whole[3] == "000" and whole[2] != (decimal or ".")
    return whole[1] if whole and not thousands else text


def filled_width(row: Row) -> int:
    """The length of a row without its trailing empty cells."""
    return next((len(row) - k for k, cell in enumerate(reversed(row)) if text_of(cell)), 0)
