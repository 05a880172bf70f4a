"""A result's picture: any free run, the states, the readings and innovations, and a fit's profiles."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from lagfilter.formats.rows import ResultRows
from lagfilter.plots import panels
from lagfilter.plots.canvas import BLUE, INK, LAG_COLOURS, Picture, choose, short
from lagfilter.plots.envelope import Envelope, Floats, as_axis
from lagfilter.plots.free_run import free_run_panel, input_panels
from lagfilter.plots.panels import Panel
from lagfilter.solver.results import Columns, Tree, at_lag

MOST_STATES, MOST_CHANNELS, MOST_PROFILES = 6, 4, 3
_DAYS = {"ms": 1 / 86_400_000, "s": 1 / 86_400, "min": 1 / 1440, "h": 1 / 24, "d": 1.0}
_LABELS = {"smooth": "smoothed ±2σ", "simulate": "simulated", "covariance": "standard deviation"}


def plot_result(
    summary: Tree,
    rows: ResultRows,
    format: str,
    time_unit: Callable[[], str],
    states: Sequence[str] = (),
    sensors: Sequence[str] = (),
) -> bytes:
    """`result_figure` as a `png` or `svg`."""
    return result_figure(summary, rows, time_unit, states, sensors).rendered(format)


def result_figure(
    summary: Tree,
    rows: ResultRows,
    time_unit: Callable[[], str],
    states: Sequence[str],
    sensors: Sequence[str],
) -> Picture:
    """A result's picture, showing the named states and sensors: by default the first few.

    `time_unit` returns the model's unit. It may be slow, so it is called only for dated results with lags.
    """
    # An identified model's states are not the user's own, so they are drawn only on request.
    wants_states = bool(states) or not summary.get("identified")
    shown = choose(states, summary["states"], MOST_STATES, "state") if wants_states else []
    reports = summary.get("observations") or summary.get("sensors") or {}
    names = [list(reports)[k] for k in choose(sensors, list(reports), MOST_CHANNELS, "sensor")]
    channels = [(name, k) for name in names for k in range(_by_channel(reports[name], "values").shape[1])]

    dated = rows.first()["times"].dtype.kind == "M"
    lags = [(k, lag) for k, lag in enumerate(summary["lags"]) if "lagged_covariance" in rows.first()]
    lags = lags[: len(LAG_COLOURS)]
    tracks = _tracks(rows, shown, lags, _DAYS[time_unit()] if dated and lags else 1.0)
    labels = [_LABELS.get(summary["task"], "filtered ±2σ"), *(f"lag {lag:g}" for _, lag in lags)]

    timed = _free_run_panels(summary, channels[:MOST_CHANNELS])
    timed += [
        (2.1, partial(_draw_state, summary["states"][i], own, labels, "mean" in rows.first()))
        for i, own in zip(shown, tracks, strict=True)
    ]
    for name, channel in channels[:MOST_CHANNELS]:
        timed += _sensor_panels(name, reports[name], channel)
    profiles = _profile_panels(summary.get("fit") or {})
    note = _left_out(
        len(summary["states"]) - len(shown) if wants_states and not states else 0,
        channels,
        len(reports) - len(names),
    )

    def draw(figure: Figure) -> None:
        every = [*timed, *profiles]
        column = figure.subplots(len(every), squeeze=False, height_ratios=[h for h, _ in every])[:, 0]
        for axes in column[1 : len(timed)]:
            axes.sharex(column[0])
        for axes, (_, panel) in zip(column, every, strict=True):
            panel(axes)
        for axes in column[: len(timed) - 1]:
            axes.tick_params(labelbottom=False)
        _label_time(column[len(timed) - 1], dated)
        figure.align_ylabels()
        if note and not sensors:
            figure.supxlabel(note, fontsize=8)

    return Picture.drawn(draw, (9, 0.6 + sum(height for height, _ in [*timed, *profiles])))


def _tracks(
    rows: ResultRows, states: list[int], lags: list[tuple[int, float]], unit: float
) -> list[list[Envelope]]:
    """For each state, the envelope of its estimate and then one for each lag.

    A lagged estimate is placed at the time that it describes: the output time less `lag * unit`.
    """
    ends = np.array([(times.min(), times.max()) for times in map(as_axis, rows.column("times"))])
    shifts = [(None, 0.0), *((k, lag * unit) for k, lag in lags)]
    size = len(_quantities(rows.first(), 0, None))
    tracks = [
        [Envelope(rows.count, (ends.min() - shift, ends.max() - shift), size) for _, shift in shifts]
        for _ in states
    ]
    for chunk in rows.read():
        times = as_axis(chunk["times"])
        for state, own in zip(states, tracks, strict=True):
            for (lag, shift), track in zip(shifts, own, strict=True):
                track.add(times - shift, *_quantities(chunk, state, lag))
    return tracks


def _quantities(chunk: Columns, state: int, lag: int | None) -> tuple[Floats, ...]:
    if "truth" in chunk:
        return (chunk["truth"][:, state],)
    track = chunk if lag is None else at_lag(chunk, lag)
    deviation = np.sqrt(np.maximum(track["covariance"][:, state, state], 0))
    return panels.banded(track["mean"][:, state], deviation) if "mean" in chunk else (deviation,)


def _draw_state(name: str, tracks: list[Envelope], labels: list[str], with_bands: bool, axes: Axes) -> None:
    draw = panels.draw_band if with_bands else panels.draw_curve
    heights = [draw(axes, *parts) for parts in zip(tracks, (BLUE, *LAG_COLOURS), labels, strict=False)]
    panels.finish(axes, short(name), heights)


def _by_channel(report: Tree, name: str) -> Floats:
    values = np.asarray(report.get(name, []), float)
    return values.reshape(len(values), -1) if values.size else np.empty((0, 0))


def _title(name: str, values: Floats, channel: int) -> str:
    return f"Sensor {short(name)}" + (f", channel {channel + 1}" if values.shape[1] > 1 else "")


def _free_run_panels(summary: Tree, channels: list[tuple[str, int]]) -> list[Panel]:
    """The inputs and the free runs. With no input, a free run says little, and is left out."""
    found, until = [], -np.inf
    for name, channel in channels if summary.get("inputs") else ():
        if free_run := (report := summary["sensors"][name]).get("free_run"):
            times, values = as_axis(report["times"]), report["values"]
            found.append(
                free_run_panel(_title(name, values, channel), times, values[:, channel], free_run, channel)
            )
            until = max(until, times.max())
    return [*input_panels(summary["inputs"], until), *found] if found else []


def _sensor_panels(name: str, report: Tree, channel: int) -> list[Panel]:
    values = _by_channel(report, "values")
    title = _title(name, values, channel)
    read = ~np.isnan(values[:, channel])
    times, readings = as_axis(np.asarray(report["times"]))[read], values[read, channel]
    if "innovations" not in report:

        def simulated(axes: Axes) -> None:
            panels.finish(axes, title, [panels.draw_points(axes, Envelope.of(times, readings), INK, "")])

        return [(1.9, simulated)]

    innovations = _by_channel(report, "innovations")[read, channel]
    deviations = np.sqrt(np.maximum(_by_channel(report, "variances")[read, channel], 0))
    rejected: Any = np.isin(np.flatnonzero(read), report["rejected"])

    def predicted(axes: Axes) -> None:
        panels.finish(
            axes, title, panels.draw_readings(axes, times, readings, innovations, deviations, rejected)
        )

    def standardised(axes: Axes) -> None:
        panels.draw_innovations(axes, times, innovations / deviations, rejected)

    return [(1.9, predicted), (1.0, standardised)]


def _profile_panels(fit: Tree) -> list[Panel]:
    def draw(name: str, profile: Tree, axes: Axes) -> None:
        values, log_likelihoods = (np.asarray(profile[part], float) for part in ("values", "log_likelihood"))
        panels.draw_profile(axes, name, values, log_likelihoods, fit["parameters"][name]["value"])

    return [(2.1, partial(draw, *named)) for named in list(fit.get("profiles", {}).items())[:MOST_PROFILES]]


def _left_out(states: int, channels: Sequence[object], sensors: int) -> str:
    counts = {"states": states, "sensors": sensors, "channels": len(channels) - MOST_CHANNELS}
    return "; ".join(f"{count} more {what} not shown" for what, count in counts.items() if count > 0)


def _label_time(axes: Axes, dated: bool) -> None:
    axes.set_xlabel("time (UTC)" if dated else "time")
    if dated:
        # Margins and lags must not push the axis off the calendar.
        calendar = as_axis(np.array(["0001-01-02", "9999-12-30"], "datetime64[us]"))
        first, last = axes.get_xlim()
        axes.set_xlim(*np.clip([first, last], *calendar))
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
