"""A grid's picture: P(t, θ₁, θ₂) as a heat map for each pair of states."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from lagfilter.plots.canvas import Picture, choose, short
from lagfilter.plots.envelope import Floats
from lagfilter.solver.results import Tree

MOST_STATES, MOST_LAGS = 3, 300


def plot_grid(grid: Tree, names: Sequence[str], format: str, states: Sequence[str] = ()) -> bytes:
    """A grid as a `png` or `svg`, for the wanted `states`: by default the first few of `names`."""
    shown = choose(states, names, MOST_STATES, "state")
    lags, positions = np.unique(np.asarray(grid["lags"], float), return_index=True)
    kept = np.unique(np.linspace(0, len(lags) - 1, MOST_LAGS).round().astype(int))
    covariance = np.clip(
        grid["covariance"][np.ix_(positions[kept], positions[kept], shown, shown)], -1e300, 1e300
    )
    edges = _edges(lags[kept])
    time = grid["time"]
    when = f"{time:.10g}" if isinstance(time, float | int) else f"{np.datetime64(time, 's')} UTC"

    def draw(figure: Figure) -> None:
        table = figure.subplots(len(shown), len(shown), squeeze=False, sharex=True, sharey=True)
        for (i, first), (j, second) in product(enumerate(shown), repeat=2):
            block, axes = covariance[:, :, i, j], table[i, j]
            # Each block has its own units, so its own scale. Zero is white in all of them.
            reach = np.abs(block).max() or 1.0
            colours, least = ("RdBu", -reach) if block.min() < -1e-9 * reach else ("Blues", 0)
            mesh = axes.pcolormesh(edges, edges, block, cmap=colours, vmin=least, vmax=reach, rasterized=True)
            figure.colorbar(mesh, ax=axes, shrink=0.85).outline.set_visible(False)
            axes.set(box_aspect=1, xlabel="lag θ₂", ylabel="lag θ₁")
            gap = " " if len(shown) < 3 and len(names[first] + names[second]) < 28 else "\n"
            axes.set_title(f"{short(names[first])} at θ₁,{gap}{short(names[second])} at θ₂", fontsize=9)
            axes.grid(False)
            axes.label_outer()
            if len(lags) == 1:
                axes.set(xticks=lags, yticks=lags)
        more = f" ({len(shown)} of {len(names)} states)" if len(shown) < len(names) else ""
        figure.suptitle(f"Covariance P(t, θ₁, θ₂) at t = {when}{more}", fontsize=11)

    side = (5.2, 7.2, 8.4)[len(shown) - 1]
    return Picture.drawn(draw, (1.2 * side, side)).rendered(format)


def _edges(lags: Floats) -> Floats:
    """Each lag's cell reaches half way to its neighbours."""
    if len(lags) == 1:
        return np.asarray(lags[0] + np.array([-0.5, 0.5]))
    middles = (lags[1:] + lags[:-1]) / 2
    return np.concatenate([[2 * lags[0] - middles[0]], middles, [2 * lags[-1] - middles[-1]]])
