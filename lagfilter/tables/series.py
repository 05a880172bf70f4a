"""One series on its way from a job's `columns` to arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.errors import pointer, refuse
from lagfilter.tables.cells import Column
from lagfilter.tables.options import Name, SeriesColumns, validated

TIME_FIELDS = ("times", "arrivals")
GROUPS = ("observations", "inputs")


@dataclass
class Series:
    """The dicts but `where` are keyed by field: times, arrivals, values or variances.

    The column of one of `table.run_parameters` is read as a series too, in the group `parameters`.
    """

    group: str
    name: str
    names: dict[str, list[Name]]
    where: dict[str, list[str]]
    table: str | None
    run: str | None = None
    """The run in whose own series it stands, if not in the job's."""
    columns: dict[str, list[Column]] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    by_run: dict[str, dict[str, NDArray[Any]]] | None = None
    """The arrays of each run's rows, if a run column divides them."""

    def pointer(self, *parts: str) -> str:
        """The pointer to a field of its `columns`."""
        if self.group == "parameters":
            return pointer("table", "run_parameters", self.name)
        return _pointer(self.run, self.group, self.name, "columns", *parts)


def _pointer(run: str | None, *parts: str) -> str:
    return pointer(*parts) if run is None else pointer("runs", run, *parts)


def _objects(parent: dict[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    """The job is not checked yet. What is no object is left for that check to refuse."""
    items = parent[key].items() if isinstance(parent.get(key), dict) else ()
    return [(name, each) for name, each in items if isinstance(each, dict)]


def series_with_columns(document: dict[str, Any]) -> list[Series]:
    """The sensors and inputs that take their rows from a table: the job's, and then each run's own."""
    holders: list[tuple[str | None, dict[str, Any]]] = [(None, document), *_objects(document, "runs")]
    return [
        _series(run, group, name, series)
        for run, holder in holders
        for group in GROUPS
        for name, series in _objects(holder, group)
        if series.get("columns") is not None
    ]


def _series(run: str | None, group: str, name: str, series: dict[str, Any]) -> Series:
    at = _pointer(run, group, name, "columns")
    columns = validated(SeriesColumns, series["columns"], at)
    names = columns.model_dump(exclude_none=True, exclude={"where", "table"})
    if not names:
        raise refuse(at, 'Expected column names, such as {"times": "Time", "values": ["Level"]}.')
    for part in names:
        if series.get(part) is not None:
            raise refuse(at + pointer(part), f"The series has {part} of its own too. Remove one.")
    return Series(group, name, names, columns.where, columns.table, run)


def settle_gaps(series: Series) -> NDArray[np.bool_]:
    """Apply the rules for empty cells, and drop the rows that are no part of this series. Returns those kept.

    An empty value is a missing reading, or an input that keeps its last value. A value without its time,
    arrival or variance is refused.
    """
    arrays = series.arrays

    def forbid(part: str, gaps: NDArray[np.bool_], detail: str) -> None:
        if gaps.any():
            row, channel = np.argwhere(gaps.reshape(len(gaps), -1))[0]
            raise series.columns[part][channel].refuse(row, detail)

    count = len(next(iter(arrays.values())))
    absent = np.isnan(arrays.get("values", np.ones((count, 0))))
    read = ~absent.all(axis=1)
    if "values" in arrays and absent.all(axis=0).any():
        column = series.columns["values"][int(absent.all(axis=0).argmax())]
        raise refuse(column.where, f"Column {column.name!r} has no values. Fill it, or leave it out.")
    keep = np.ones(count, bool)
    if "times" in arrays:
        keep = ~np.isnan(arrays["times"])
        forbid("times", read & ~keep, "gives no time for this row's value. Fill it in, or delete the row.")
    if series.group == "inputs":
        keep &= read | ("times" not in arrays)
        forbid("values", absent & keep[:, None], "leaves the input unknown. Fill it in.")
    if "arrivals" in arrays:
        unknown = np.isnan(arrays["arrivals"])
        forbid("arrivals", read & unknown, "does not say when this row's value arrived. Fill it in.")
        if "times" in arrays and arrays["times"].dtype == arrays["arrivals"].dtype:
            arrays["arrivals"] = np.where(unknown, arrays["times"], arrays["arrivals"])
    if "variances" in arrays and arrays["variances"].shape == absent.shape:
        forbid("variances", np.isnan(arrays["variances"]) & ~absent, "gives this row's value no variance.")
    series.arrays = {part: array[keep] for part, array in arrays.items()}
    return keep
