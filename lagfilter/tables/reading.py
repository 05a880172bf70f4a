"""One file read into the arrays of the series that use it."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.errors import refuse
from lagfilter.solver.spec.base import suggest
from lagfilter.tables.cells import Column, tag_of, text_at
from lagfilter.tables.dates import Dates
from lagfilter.tables.doubts import clock_doubt, header_doubts, zone_doubts
from lagfilter.tables.epochs import Expectation, refuse_counts
from lagfilter.tables.instants import to_instants
from lagfilter.tables.layout import Wanted, find_header
from lagfilter.tables.long_tables import blending_warning
from lagfilter.tables.numbers import read_numbers, tidy
from lagfilter.tables.options import Name, TableOptions
from lagfilter.tables.rows import distinct_texts, first_data_row, require_no_blank, require_no_summary, select
from lagfilter.tables.run_column import RunColumn
from lagfilter.tables.selections import Selection
from lagfilter.tables.series import TIME_FIELDS, Series, settle_gaps
from lagfilter.tables.times import read_times

_RUN_COLUMN = "/table/run_column"


class Reading:
    """Finds the header when it is made. `collect` and then `convert` fill in each series."""

    def __init__(self, data: bytes, options: TableOptions, all_series: list[Series]) -> None:
        timed = bool(all_series) and all("times" in series.names for series in all_series)
        times = [name for series in all_series for name in series.names["times"]] if timed else []
        self.parameters = [
            Series("parameters", name, {"values": [column]}, {}, None)
            for name, column in options.run_parameters.items()
        ]
        all_series = [*all_series, *self.parameters]
        self.options, self.all_series = options, all_series
        self.run_starts: dict[str, int] = {}
        """For each run that the run column names, the row at which it begins."""
        self._runs: dict[int, RunColumn | None] = {}  # by the id of a selection
        self.warnings: list[str] = []
        self.zones_assumed: set[bool] = set()
        """For each column of dates, whether it was taken as UTC for want of a zone."""
        names = {name for series in all_series for names in series.names.values() for name in names}
        # A key in JSON is always text, so in `where` a number may be a position.
        names |= {name for series in all_series for name in series.where if not name.isdecimal()}
        names |= {options.run_column} if options.run_column is not None else set()
        self.header = header = find_header(data, options, Wanted(names, times))
        self._places = {
            name: header.index(name, series.pointer(part))
            for series in all_series
            for part, names in series.names.items()
            for name in names
        }
        self._run_place = None
        if options.run_column is not None:
            self._run_place = self._places[options.run_column] = header.index(options.run_column, _RUN_COLUMN)
        self._timed, used = timed, set(self._places.values())
        self._first = first_data_row(header, options, {self._places[name] for name in times}, used)
        self._selections = self._selected()
        self.warnings += header_doubts(header, options, self._places)

    def _selected(self) -> list[Selection]:
        """Each series' rows, still empty. Series with one `where` share them."""
        shared: dict[str, Selection] = {}
        selections = []
        for series in self.all_series:
            where = {
                self.header.index(self._key(name), series.pointer("where", name)): [
                    tag_of(text, self.options.decimal) for text in texts
                ]
                for name, texts in series.where.items()
            }
            if series.run is not None and self._run_place is not None:
                where.setdefault(self._run_place, [series.run])
            selection = shared.setdefault(repr(sorted(where.items())), Selection(where))
            selection.cells |= {self._places[name]: [] for names in series.names.values() for name in names}
            if self._run_place is not None:
                selection.cells[self._run_place] = []
            selection.channels += len(series.names.get("values", [1]))
            selections.append(selection)
        return selections

    def _key(self, name: str) -> Name:
        return int(name) if re.fullmatch(r"[1-9][0-9]{0,5}", name) and not self.header.holds([name]) else name

    def collect(self, room: int, limit: int) -> int:
        """Gather the cells. Takes and returns the `room` that is left of the job's `limit` on values."""
        header, options = self.header, self.options
        distinct = list({id(selection): selection for selection in self._selections}.values())
        if (room := select(header, options, self._first, distinct, room)) < 0:
            row = max(selection.row_numbers[-1] for selection in distinct if selection.row_numbers)
            raise refuse(
                "/table",
                f"By row {row} the table is past the limit of {limit:,} values. Use fewer rows "
                "(table.first_row, table.last_row) or columns, or raise LAGFILTER_MAX_VALUES.",
            )
        above = [header.names, *(header.cells_of(row) or () for at, row in header.below if at < self._first)]
        self._runs = {id(selection): self._run_column(selection) for selection in distinct}
        for series, selection in zip(self.all_series, self._selections, strict=True):
            self._require_rows(series, selection)
            runs = self._runs[id(selection)]
            for part, names in series.names.items():
                series.columns[part] = [
                    Column(
                        header.label(k),
                        series.pointer(part),
                        selection.row_numbers,
                        selection.cells[k],
                        tuple(text_at(row, k) for row in above),
                        runs.runs if runs else None,
                    )
                    for k in map(self._places.__getitem__, names)
                ]
        return room

    def _require_rows(self, series: Series, selection: Selection) -> None:
        header, options = self.header, self.options
        if selection.row_numbers:
            require_no_summary(selection, options)
            if not self._timed and not selection.where:
                require_no_blank(header, self._first, selection.row_numbers)
            return
        written = distinct_texts(header, self._first, options.last_row, list(selection.where))
        found = {k: [tag_of(text, options.decimal) for text in texts] for k, texts in written.items()}
        if not any(found.values()):
            raise refuse("/table", f"The table has no rows of data below its header in row {header.row}.")
        for name, (k, texts) in zip(series.where, selection.where.items(), strict=False):
            if not set(texts) & set(found[k]):
                detail = f"No row has {texts[0]!r:.60} in column {header.label(k)!r}."
                raise refuse(series.pointer("where", name), f"{detail} {suggest(texts[0], found[k])}")
        if series.run is not None and (at := self._run_place) is not None and series.run not in found[at]:
            detail = f"No row has this run's name in column {header.label(at)!r}."
            raise refuse(series.pointer(), f"{detail} {suggest(series.run, found[at])}")
        raise refuse(series.pointer("where"), "No row has all of these at once. Leave one out.")

    def convert(self, expected: Expectation) -> None:
        """Read the cells as numbers and times."""
        header, options = self.header, self.options
        expected = expected._replace(dates=expected.dates or bool(options.zone or options.date_order))
        times = self._times(expected)
        for series, selection in zip(self.all_series, self._selections, strict=True):
            for part, columns in series.columns.items():
                if part in TIME_FIELDS:
                    series.arrays[part] = times[_identity(columns)]
                else:
                    channels = [read_numbers(each, tidy(each, options), header, options) for each in columns]
                    series.arrays[part] = np.column_stack(channels)
            runs = self._runs[id(selection)] if series.run is None else None
            if runs and series.group == "parameters":
                runs.divide_parameter(series)
                continue
            self._doubt_blending(series, selection, runs)
            kept = settle_gaps(series)
            for name, row in runs.divide(series, kept).items() if runs else ():
                self.run_starts[name] = min(row, self.run_starts.get(name, row))

    def _run_column(self, selection: Selection) -> RunColumn | None:
        if (k := self._run_place) is None:
            return None
        column = Column(self.header.label(k), _RUN_COLUMN, selection.row_numbers, selection.cells[k])
        return RunColumn(column, self.options.decimal)

    def _doubt_blending(self, series: Series, selection: Selection, runs: RunColumn | None) -> None:
        rows = np.arange(len(selection.row_numbers))
        if runs is not None:  # which are rightly several series, so look within the one with most samples
            longest = np.bincount(runs.runs[list(selection.sample)]).argmax()
            sample = {index: row for index, row in selection.sample.items() if runs.runs[index] == longest}
            selection, rows = replace(selection, sample=sample), np.flatnonzero(runs.runs == longest)
        used = {self._places[name] for names in series.names.values() for name in names}
        times, values = series.arrays.get("times"), series.arrays.get("values")
        text = None if values is None else blending_warning(self.header, selection, used, times, values)
        if text is None and times is not None and "arrivals" not in series.arrays:
            text = clock_doubt(series.columns["times"][-1], times, rows)
        if text:
            self.warnings.append(f"For {series.name!r}, {text}")

    def _times(self, expected: Expectation) -> dict[tuple[int, ...], NDArray[Any]]:
        """Each distinct time column. They are read together, since one may show the date order of all."""
        found: dict[tuple[int, ...], NDArray[Any] | Dates] = {}
        for series in self.all_series:
            for columns in (series.columns[part] for part in TIME_FIELDS if part in series.columns):
                if _identity(columns) not in found:
                    found[_identity(columns)] = each = read_times(
                        columns, self.header, self.options, self.warnings
                    )
                    if not isinstance(each, Dates):
                        refuse_counts(columns[0], each, expected)
        dates = {key: each for key, each in found.items() if isinstance(each, Dates)}
        instants = to_instants(list(dates.values()), self.options)
        self.zones_assumed = {assumed for _, assumed in instants}
        if True in self.zones_assumed:
            self.warnings += zone_doubts(self.header, self._selections[0])
        numbers = {key: each for key, each in found.items() if not isinstance(each, Dates)}
        return numbers | {key: stamps for key, (stamps, _) in zip(dates, instants, strict=True)}


def _identity(columns: list[Column]) -> tuple[int, ...]:
    """The same for two lists of the same cells."""
    return tuple(id(column.cells) for column in columns)
