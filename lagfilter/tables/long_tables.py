"""Notices a long table, in which a column of tags tells apart several series, being read as one."""

import json
from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.tables.cells import text_at
from lagfilter.tables.header import Header
from lagfilter.tables.selections import Selection
from lagfilter.tables.unnamed import is_data

_MOST_COLUMNS, _MOST_NAMED = 50, 12


def blending_warning(
    header: Header,
    selection: Selection,
    used: Collection[int],
    times: NDArray[Any] | None,
    values: NDArray[Any],
) -> str | None:
    """For a series with the columns `used`, and `times` [R] and `values` [R, k] from the selection."""
    chosen = np.array(list(selection.sample))
    read = ~np.isnan(values[chosen]).all(axis=1)
    rows = [row for row, has_value in zip(selection.sample.values(), read, strict=True) if has_value]
    order = (
        np.arange(len(values))
        if times is None
        else times.astype(np.int64 if times.dtype.kind == "M" else float)
    )
    order, values = order[chosen[read]], np.nanmean(values[chosen[read]], axis=1)
    unused = [k for k in range(len(header.names)) if k not in used and k not in selection.where]
    texts = [k for k in unused if not any(is_data(text_at(row, k)) for row in rows[:3])]
    if _clashes(order) > len(rows) / 4:  # numbers are taken for tags only where times plainly repeat
        texts += [k for k in unused if all(text_at(row, k).isdecimal() for row in rows[:3])]
    for k in texts[:_MOST_COLUMNS]:
        groups: dict[str, list[int]] = defaultdict(list)
        for index, row in enumerate(rows):
            groups[text_at(row, k)].append(index)
        series = [np.array(each) for each in groups.values() if len(each) > 1]
        if len(series) > 1 and 2 * sum(map(len, series)) > len(rows) and _are_apart(series, order, values):
            tags = [tag for tag in groups if tag]
            listed = ", ".join(f"{tag!r:.40}" for tag in tags[:_MOST_NAMED])
            more = f" and {len(tags) - _MOST_NAMED} more" if len(tags) > _MOST_NAMED else ""
            where = json.dumps({str(header.label(k)): tags[0]}, ensure_ascii=False)
            return (
                f"column {header.label(k)!r} tells apart rows that look like several series "
                f"({listed}{more}), and they were all read as one. To take just one, add "
                f'"where": {where:.200} to `columns`. If they are repeats of one, set table.run_column.'
            )
    return None


def _are_apart(groups: list[NDArray[np.int64]], times: NDArray[Any], values: NDArray[np.float64]) -> bool:
    """Whether each group of rows runs through time by itself, or they take turns as good and bad do not."""
    rows = np.sort(np.concatenate(groups))
    clashes = _clashes(times[rows])
    if clashes and 5 * sum(_clashes(times[group]) for group in groups) <= clashes:
        spans = sorted((times[group].min(), times[group].max()) for group in groups)
        if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
            return True
    label = np.empty(len(times), np.int64)
    for number, group in enumerate(groups):
        label[group] = number
    turns = np.diff(label[rows]) != 0
    if turns.mean() < 0.2 or turns.sum() < 3:
        return False
    between = np.median(np.abs(np.diff(values[rows]))[turns])
    within = np.median(np.concatenate([np.abs(np.diff(values[group])) for group in groups]))
    return bool(turns.mean() > 0.9 or between > 4 * within)


def _clashes(times: NDArray[Any]) -> int:
    """How often time stands still or turns back, in a log that runs forwards or backwards."""
    steps = np.diff(times)
    return int(min((steps <= 0).sum(), (steps >= 0).sum()))
