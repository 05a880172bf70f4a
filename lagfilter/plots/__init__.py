"""Pictures of results, as PNG or SVG. Their cost and size hardly depend on the number of rows."""

from lagfilter.plots.grid import plot_grid
from lagfilter.plots.result import plot_result, result_figure

__all__ = ["plot_grid", "plot_result", "result_figure"]
