"""The panels that show whether a model is good: the inputs, and the readings beside the free run."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from lagfilter.plots import panels
from lagfilter.plots.canvas import INK, LAG_COLOURS, ORANGE, short
from lagfilter.plots.envelope import Envelope, Floats, as_axis
from lagfilter.plots.panels import Panel
from lagfilter.solver.results import Tree

_MOST_INPUTS = 3


def input_panels(inputs: Tree, until: float) -> list[Panel]:
    """For the first few inputs that have rows. Each is drawn held, up to the time `until`."""

    def draw(name: str, rows: Tree, axes: Axes) -> None:
        times, values = as_axis(rows["times"]), rows["values"]
        shown = times <= until
        for column, colour in zip(values[shown].T, LAG_COLOURS[::-1], strict=False):
            # Both corners of each step, so that the line is flat between rows.
            corners = np.append(np.repeat(times[shown], 2)[1:], until), np.repeat(column, 2)
            panels.draw_curve(axes, Envelope.of(*corners), colour, "", dots=False)
        panels.finish(axes, f"Input {short(name)}", [values[shown].ravel()])

    drawn = [(name, rows) for name, rows in inputs.items() if (as_axis(rows["times"]) <= until).any()]
    return [(1.2, partial(draw, *each)) for each in drawn[:_MOST_INPUTS]]


def free_run_panel(title: str, times: Floats, readings: Floats, free_run: Tree, channel: int) -> Panel:
    """One channel's readings [R] with the free run, and how well that does."""
    share, error = free_run["explained"][channel], free_run["rms_error"][channel]
    label = "free run"
    if share is not None:
        label += f", explains {share:.3g}%" if share > 0 else ", explains nothing"
    if error is not None:
        label += f", rms error {error:.3g}"

    def draw(axes: Axes) -> None:
        read = ~np.isnan(readings)
        points = panels.draw_points(axes, Envelope.of(times[read], readings[read]), INK, "observed")
        line = panels.draw_curve(
            axes, Envelope.of(times[read], free_run["values"][read, channel]), ORANGE, label
        )
        panels.finish(axes, title, [points, line])

    return 2.6, draw
