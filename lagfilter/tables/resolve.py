"""Replaces the `columns` of a job's series with arrays from its table."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.errors import Fault, InvalidProblem, pointer, refuse
from lagfilter.solver.limits import Limits
from lagfilter.tables.dates import Dates, read_dates, spell_out
from lagfilter.tables.header import Header, text_of
from lagfilter.tables.instants import to_instants
from lagfilter.tables.numbers import is_number, read_numbers, tidy
from lagfilter.tables.options import SeriesColumns, TableOptions, validated
from lagfilter.tables.table import Column, find_header, read_columns

_TIME_FIELDS = ("times", "arrivals")
_DAY_COUNTS = (32_874, 54_789)  # 1990 and 2050, as spreadsheets count


@dataclass
class _Series:
    """One series on its way from column names to arrays. The dicts are keyed by field."""

    group: str
    name: str
    names: dict[str, list[str]]
    columns: dict[str, list[Column]] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)

    def pointer(self, part: str) -> str:
        return pointer(self.group, self.name, "columns", part)


def resolve_columns(
    document: dict[str, Any], data: bytes, filename: str | None, limits: Limits
) -> dict[str, Any]:
    """A copy of the job without `table`, in which each series' `columns` have become arrays.

    Numbers are float64 with NaN for missing values, and dates datetime64[us] in UTC. The format is told
    from the content; `filename` only labels messages. Raises InvalidProblem.
    """
    if not isinstance(document, dict):
        raise refuse("", "Expected the job to be an object.")
    table = document.get("table")
    options = validated(TableOptions, {} if table is None else table, "/table")
    all_series = _series_with_columns(document)
    try:
        header = find_header(
            data, options, {n for s in all_series for names in s.names.values() for n in names}
        )
        _collect_cells(all_series, header, options, limits)
        _convert(all_series, header, options)
        for series in all_series:
            _refuse_day_counts(series, document.get("model"), options)
            _settle_gaps(series)
    except InvalidProblem as error:
        label = f"{filename:.100}: " if filename else ""
        raise InvalidProblem(Fault(f.pointer, label + f.detail) for f in error.errors) from None
    resolved = {key: value for key, value in document.items() if key != "table"}
    for series in all_series:
        rest = {key: value for key, value in document[series.group][series.name].items() if key != "columns"}
        resolved[series.group] = resolved[series.group] | {series.name: rest | series.arrays}
    return resolved


def _series_with_columns(document: dict[str, Any]) -> list[_Series]:
    found = []
    for group in ("observations", "inputs"):
        for name, series in document[group].items() if isinstance(document.get(group), dict) else ():
            if not isinstance(series, dict) or series.get("columns") is None:
                continue
            where = pointer(group, name, "columns")
            names = validated(SeriesColumns, series["columns"], where).model_dump(exclude_none=True)
            if not names:
                raise refuse(where, 'Expected column names, such as {"times": "Time", "values": ["Level"]}.')
            for part in names:
                if series.get(part) is not None:
                    raise refuse(where + pointer(part), f"The series has {part} of its own too. Remove one.")
            found.append(_Series(group, name, names))
    if not found:
        raise refuse(
            "/observations",
            "A table was sent, but no series uses it. In place of a series' arrays, give "
            '"columns": {"times": "Time", "values": ["Level"]}.',
        )
    return found


def _collect_cells(all_series: list[_Series], header: Header, options: TableOptions, limits: Limits) -> None:
    uses = [
        (series, part, name) for series in all_series for part in series.names for name in series.names[part]
    ]
    places = {name: header.index(name, series.pointer(part)) for series, part, name in uses}
    timed = all("times" in series.names for series in all_series)
    times = {places[name] for _, part, name in uses if part == "times"} if timed else None
    channels = sum(len(series.names.get("values", "1")) for series in all_series)
    max_rows = limits.max_values // channels
    rows, cells = read_columns(header, options, set(places.values()), times, max_rows)
    if len(rows) > max_rows:
        raise refuse(
            "/table",
            f"By row {rows[-1]} the table is past the limit of {limits.max_values:,} values. Use fewer rows "
            "(table.first_row, table.last_row) or columns, or raise LAGFILTER_MAX_VALUES.",
        )
    for series, part, name in uses:
        column = Column(header.names[places[name]], series.pointer(part), rows, cells[places[name]])
        series.columns.setdefault(part, []).append(column)


def _convert(all_series: list[_Series], header: Header, options: TableOptions) -> None:
    times: dict[tuple[str, ...], NDArray[Any]] = {}
    dates: dict[tuple[str, ...], Dates] = {}
    for series in all_series:
        for part, columns in series.columns.items():
            key = tuple(series.names[part])
            if part not in _TIME_FIELDS:
                channels = [
                    read_numbers(column, tidy(column, options), header, options) for column in columns
                ]
                series.arrays[part] = np.column_stack(channels)
            elif key not in times and key not in dates:
                column = _joined(*columns) if len(columns) == 2 else columns[0]
                texts = spell_out(tidy(column, options))
                if is_number(next(filter(None, texts), "0")):
                    times[key] = read_numbers(column, texts, header, options)
                else:
                    dates[key] = read_dates(column, texts)
    times |= zip(dates, to_instants(list(dates.values()), options), strict=True)
    for series in all_series:
        series.arrays |= {
            part: times[tuple(series.names[part])] for part in _TIME_FIELDS if part in series.names
        }


def _joined(day: Column, clock: Column) -> Column:
    """Join a date column and a time-of-day column. A missing time is refused, not read as midnight."""
    pairs = [(text_of(a), text_of(b)) for a, b in zip(day.cells, clock.cells, strict=True)]
    for k, (date, time) in enumerate(pairs):
        if date and ":" not in time:
            raise clock.refuse(k, "is not a time of day such as 14:30 or 14:30:05.")
    return replace(day, name=f"{day.name} {clock.name}", cells=[f"{a} {b}" for a, b in pairs])


def _refuse_day_counts(series: _Series, model: Any, options: TableOptions) -> None:
    """Refuse times that look like a spreadsheet's unformatted dates, which are days since 1900.

    They could be ordinary numbers, so this applies only if the job's settings show that it expects dates.
    """
    unit = model.get("time_unit") if isinstance(model, dict) else None
    times = series.arrays.get("times")
    if (
        times is None
        or times.dtype.kind == "M"
        or unit == "d"
        or not (unit or options.zone or options.date_order)
    ):
        return
    known = np.flatnonzero(~np.isnan(times))
    if known.size and times[known].min() > _DAY_COUNTS[0] and times[known].max() < _DAY_COUNTS[1]:
        raise series.columns["times"][0].refuse(
            known[0],
            "looks like a spreadsheet's date shown as a number of days. Format the column as dates; or, if "
            "these are plain numbers, remove model.time_unit, table.zone and table.date_order.",
        )


def _settle_gaps(series: _Series) -> None:
    """Apply the rules for empty cells, and drop the rows that are no part of this series.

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
