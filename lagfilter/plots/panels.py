"""The panels of a result's picture. Each draws one thing on one pair of axes."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from lagfilter.plots.canvas import BLUE, INK, PALE, RED, short
from lagfilter.plots.envelope import MOST_POINTS, Envelope, Floats

Panel = tuple[float, Callable[[Axes], None]]
"""A height in inches, and what draws there."""
_SPREAD_BINS, _ROWS_A_BIN = 100, 100
"""A long series' innovations are gathered into at most so many bins, of at least so many rows."""
_RARE = 0.01
"""The chance that a right model has any innovation far enough out to be drawn as a point among them."""


def banded(mean: Floats, deviation: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean [T] and the lower and upper edges [T] of its 2σ band, as `draw_band` expects them."""
    return mean, mean - 2 * deviation, mean + 2 * deviation


def draw_band(axes: Axes, track: Envelope, colour: str, label: str, gaps: bool = False) -> Floats:
    """Draw a mean with its 2σ band, from an envelope of `banded`. Returns the y values to keep in view.

    With `gaps`, the line is broken where the times are unusually far apart.
    """
    times, (least, low, _), (greatest, _, high) = track.bounds()
    # Predictions exist only at readings, so none is drawn across a long gap between them.
    steps = np.diff(times)
    breaks = 1 + np.flatnonzero(steps > (4 * np.quantile(steps, 0.9) if gaps and steps.size else np.inf))
    broken = [np.insert(part, breaks, np.nan) for part in (times, least, greatest, low, high)]
    _draw_line(axes, broken[0], broken[1], broken[2], colour, label)
    if len(times) == 1:
        axes.vlines(times, low, high, color=colour, alpha=0.3, linewidth=8)
    axes.fill_between(broken[0], broken[3], broken[4], color=colour, alpha=0.18, linewidth=0)
    # With a vague prior the band starts far wider than it ends. Leave those first rows out of the y limits,
    # or the rest of the plot would look flat.
    widths = high - low
    usual = np.median(widths) if len(widths) else 0
    settled = np.maximum.accumulate((widths <= 12 * usual) | (usual == 0))
    return np.concatenate([low[settled], high[settled]])


def draw_curve(axes: Axes, track: Envelope, colour: str, label: str, dots: bool = True) -> Floats:
    """Draw an envelope of one quantity as a line. Returns the y values to keep in view."""
    times, (least,), (greatest,) = track.bounds()
    _draw_line(axes, times, least, greatest, colour, label, dots)
    return np.concatenate([least, greatest])


def _draw_line(
    axes: Axes, times: Floats, least: Floats, greatest: Floats, colour: str, label: str, dots: bool = True
) -> None:
    if np.array_equal(least, greatest, equal_nan=True):
        axes.plot(
            times,
            least,
            color=colour,
            label=label,
            marker="o" if dots and len(times) < 12 else "",
            markersize=3,
        )
    else:
        axes.fill_between(
            times, least, greatest, color=colour, label=label, linewidth=0.7, alpha=0.85, zorder=2
        )


def draw_points(axes: Axes, points: Envelope, colour: str, label: str, marker: str = "o") -> Floats:
    """Draw an envelope of one quantity as points, or as each bin's range. Returns the y values drawn."""
    times, (least,), (greatest,) = points.bounds()
    if points.thinned and marker == "o":
        axes.vlines(times, least, greatest, color=PALE, linewidth=1.2, zorder=0.7)
    if points.thinned:
        times, least = np.tile(times, 2), np.concatenate([least, greatest])
    size = 5 if marker == "x" else 3 if len(times) < 300 else 1.5
    if len(times):
        edge = 1.2 if marker == "x" else 0
        axes.plot(
            times, least, marker, color=colour, label=label, markersize=size, markeredgewidth=edge, zorder=3
        )
    return np.asarray(least)


def draw_readings(
    axes: Axes, times: Floats, values: Floats, innovations: Floats, deviations: Floats, rejected: Floats
) -> list[Floats]:
    """Draw one channel's readings, and what the filter predicted just before each.

    All arrays are [R]; `rejected` is true where a gate left the row out. Returns the y values to keep in
    view.
    """
    known, kept = ~np.isnan(innovations), rejected == 0
    predicted = Envelope.of(times[known], *banded((values - innovations)[known], deviations[known]))
    draw_points(axes, Envelope.of(times[~kept], values[~kept]), RED, "rejected", "x")
    return [
        draw_points(axes, Envelope.of(times[kept], values[kept]), INK, "observed"),
        draw_band(axes, predicted, BLUE, "predicted ±2σ", gaps=True),
        values[~kept],
    ]


def draw_innovations(axes: Axes, times: Floats, scores: Floats, rejected: Floats) -> None:
    """Draw innovations in standard deviations, `scores` [R], over the ±2 band that should hold 95%."""
    kept, known = rejected == 0, np.isfinite(scores)
    axes.axhspan(-2, 2, color=BLUE, alpha=0.1, linewidth=0)
    if (known & kept).sum() > MOST_POINTS:
        shown = _draw_spread(axes, times[known & kept], scores[known & kept])
    else:
        shown = draw_points(axes, Envelope.of(times[known & kept], scores[known & kept]), INK, "")
    reach = 1.15 * max(3, np.abs(shown).max(initial=0))
    # A rejected row may be any distance out, so it is pinned to the edge.
    pinned = np.clip(scores[known & ~kept], -0.92 * reach, 0.92 * reach)
    draw_points(axes, Envelope.of(times[known & ~kept], pinned), RED, "", "x")
    axes.set(ylim=(-reach, reach), ylabel="innovation / σ")
    if reach < 6:
        axes.set_yticks([-2, 0, 2])


def _draw_spread(axes: Axes, times: Floats, scores: Floats) -> Floats:
    """Draw the median and the middle 50% and 95%, and any true outliers. Returns the y values drawn.

    The extremes of many rows lie far outside ±2 even under a right model.
    """
    bins = np.array_split(np.argsort(times, kind="stable"), min(_SPREAD_BINS, len(times) // _ROWS_A_BIN))
    edges = np.array([(times[each[0]], times[each[-1]]) for each in bins]).ravel()
    levels = np.repeat(
        [np.quantile(scores[each], [0.025, 0.25, 0.5, 0.75, 0.975]) for each in bins], 2, axis=0
    ).T
    for low, high, alpha, label in ((0, 4, 0.18, "95%"), (1, 3, 0.3, "50%")):
        axes.fill_between(edges, levels[low], levels[high], color=INK, alpha=alpha, linewidth=0, label=label)
    axes.plot(edges, levels[2], color=INK, linewidth=0.8, label="median")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, borderpad=0.2)
    far = np.abs(scores) > -special.ndtri(_RARE / 2 / len(scores))
    return np.concatenate([levels.ravel(), draw_points(axes, Envelope.of(times[far], scores[far]), INK, "")])


def draw_profile(axes: Axes, name: str, values: Floats, log_likelihoods: Floats, found: float) -> None:
    """Draw the log-likelihood [P] at each trial value [P] of a fitted delay, and the value `found`."""
    order = np.argsort(values)
    values, heights = values[order], log_likelihoods[order]
    # A trial that is lower than both its neighbours may just be poorly optimised, so the line skips it.
    around = np.pad(heights, 1, constant_values=-np.inf)
    ridge = heights >= np.minimum(around[:-2], around[2:])
    axes.plot(values[ridge], heights[ridge], color=BLUE)
    axes.plot(values, heights, "o", color=BLUE, markersize=2.5, alpha=0.6, label="trials")
    axes.axvline(found, color=RED, linewidth=1, linestyle="--", label=f"fitted: {found:.4g}")
    axes.set(xlabel=short(name), ylabel="log-likelihood")
    finish(axes, f"Profile of {short(name)}", [heights[ridge]])


def finish(axes: Axes, title: str, heights: list[Floats]) -> None:
    """Add the title and the legend, and set the y limits to cover all of `heights`."""
    axes.set_title(title)
    count = len(axes.get_legend_handles_labels()[0])
    if count:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=count, borderaxespad=0, borderpad=0.2)
    spanned = np.concatenate([[], *heights])
    spanned = spanned[np.isfinite(spanned)]
    if spanned.size and np.ptp(spanned) > 1e-12 * np.abs(spanned).max():
        axes.set_ylim(spanned.min() - 0.06 * np.ptp(spanned), spanned.max() + 0.06 * np.ptp(spanned))
