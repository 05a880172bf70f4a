"""A job's readings, free run, innovations and inputs, thinned to what the page's charts can draw.

Times are numbers here: stamps become milliseconds since 1970.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver import Tree

Floats = NDArray[np.float64]
Span = tuple[float, float]

_MOST_ROWS = 2000
_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_GROUPS, _FEWEST_IN_GROUP = 100, 200
"""The spread is taken over groups of rows, each large enough for steady outer quantiles."""


def thinned_signals(summary: Tree, request: Tree, span: Span) -> Tree:
    """A list of channels for each of the `sensors` and `inputs`, within `span`, and how to read their times.

    `stride` is the most that readings were thinned by, and `every` the interval of a series without times.
    """
    reports = summary.get("sensors") or {}
    sensors = {name: _sensor(report, span) for name, report in reports.items()}
    channels = [channel for each in sensors.values() for channel in each]
    end = max((channel["times"][-1] for channel in channels if len(channel["times"])), default=-math.inf)
    dated = any(np.asarray(report["times"]).dtype.kind == "M" for report in reports.values())
    return {
        "dated": dated,
        "time_unit": _time_unit(request, dated),
        "every": next((series.get("every") for series in request.get("observations", {}).values()), None),
        "stride": max((channel["stride"] for channel in channels), default=1),
        "sensors": sensors,
        "inputs": {name: _input(series, span, end) for name, series in (summary.get("inputs") or {}).items()},
    }


def _time_unit(request: Tree, dated: bool) -> str | None:
    """None for plain numbers of an unknown unit. A model may say seconds only because that is the default."""
    chosen, models = (request.get(part, {}).get("time_unit") for part in ("identify", "model"))
    unit: str | None = chosen or (None if models == "s" else models)
    return unit or ("s" if dated else None)


def _within(labels: Any, span: Span) -> tuple[Floats, NDArray[np.intp]]:
    """The times in `span` in rising order, with one more at each end, and the numbers of their rows."""
    times = np.asarray(labels)
    times = times.astype("datetime64[us]").astype(np.int64) / 1000 if times.dtype.kind == "M" else times
    order = np.argsort(times, kind="stable")
    first, last = np.searchsorted(times[order], span)
    rows = order[max(first - 1, 0) : last + 1]
    return times[rows], rows


def _sensor(report: Tree, span: Span) -> list[Tree]:
    times, rows = _within(report["times"], span)
    stride = max(1, math.ceil(len(rows) / _MOST_ROWS))
    with np.errstate(all="ignore"):
        scaled = report["innovations"][rows] / np.sqrt(report["variances"][rows])
    run = report.get("free_run")
    return [
        {
            "stride": stride,
            "times": times[::stride].copy(),
            "values": report["values"][rows[::stride], k],
            "free_run": run["values"][rows[::stride], k] if run else None,
            "innovations": scaled[::stride, k].copy(),
            "spread": _spread(times, scaled[:, k]) if stride > 1 else None,
        }
        for k in range(scaled.shape[1])
    ]


def _spread(times: Floats, scaled: Floats) -> Tree | None:
    """Quantiles over time. The extremes of many right innovations lie far outside ±2, and look wrong."""
    known = np.isfinite(scaled)
    count = min(_MOST_GROUPS, math.ceil(known.sum() / _FEWEST_IN_GROUP))
    if not count:
        return None
    quantiles = [np.quantile(group, _QUANTILES) for group in np.array_split(scaled[known], count)]
    middles = [group[len(group) // 2] for group in np.array_split(times[known], count)]
    return {"times": np.array(middles), "quantiles": np.array(quantiles).T.copy()}


def _input(series: Tree, span: Span, end: float) -> list[Tree]:
    """Each channel, held until `end`. Each group of many rows keeps its extremes, so no pulse is lost."""
    all_times, rows = _within(series["times"], span)
    channels = []
    for column in series["values"][rows].T:
        known = ~np.isnan(column)
        times, values = all_times[known], column[known]
        if len(values) > _MOST_ROWS:
            groups = np.array_split(np.arange(len(values)), _MOST_ROWS // 4)
            kept = np.unique(
                [group[[0, values[group].argmin(), values[group].argmax(), -1]] for group in groups]
            )
            times, values = times[kept], values[kept]
        if len(times) and times[-1] < end:
            times, values = np.append(times, end), np.append(values, values[-1])
        channels.append({"times": times, "values": values})
    return channels
