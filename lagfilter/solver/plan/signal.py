"""A sensor's terms at given times, as reads of the path."""

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.equation import LinearEquation, LinearTerm
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.quadrature import cells_within, kernel_moments
from lagfilter.solver.plan.reader import Lookup
from lagfilter.solver.plan.shifted import Shifted
from lagfilter.solver.plan.weights import on_nodes, to_corners


def delayed(times: Floats, term: LinearTerm) -> Shifted:
    """The times that a term with no window reads at these `times`."""
    return Shifted(times, term.delay if term.varying is not None and term.farthest else term.farthest)


def signal_lookups(equation: LinearEquation, times: Floats) -> list[Lookup]:
    """A lookup for each of the equation's terms: what it reads of the path at the `times` [R]."""
    return [
        Lookup(Shifted(times, term.nearest), term.matrix.columns_read, Shifted(times, term.farthest))
        if term.window
        else Lookup(delayed(times, term), term.matrix.columns_read)
        for term in equation.terms
    ]


def signal_reads(
    path: Path, equation: LinearEquation, lookups: list[Lookup], times: Floats, rows: slice
) -> list[Read]:
    """The reads whose sum is the equation's terms at `times[rows]`. `lookups` are from `signal_lookups`."""
    reads = []
    for term, lookup in zip(equation.terms, lookups, strict=True):
        if not lookup.entries.any():
            continue
        if lookup.since is None:
            matrices = path.builder.weights(term.matrix.at(times[rows]), columns=lookup.entries)
            reads.append(Read(path.ids(lookup.times[rows]), path.size, matrices))
        elif term.nearest < term.farthest:
            reads += _window_reads(path, term, times[rows], lookup.since[rows], lookup.times[rows])
    return reads


def _window_reads(path: Path, term: LinearTerm, now: Floats, since: Floats, until: Floats) -> list[Read]:
    """The integral along the straight path through the window's ends, which are nodes, and its knots."""
    knots, builder = path.knots.times if len(path.knots.times) else np.array([np.inf]), path.builder
    first = np.searchsorted(knots, since - path.rounding)
    count = np.searchsorted(knots, until + path.rounding, side="right") - first
    run = np.arange(max(int(count.max()), 1))
    inside = run < count[:, None]
    lags = np.where(inside, now[:, None] - knots.take(first[:, None] + run, mode="clip"), term.nearest)
    lags = np.column_stack([np.full(len(now), term.farthest), lags, np.full(len(now), term.nearest)])
    cells = cells_within(now, lags, term.nearest, term.farthest, path.rounding)
    whole, tilted = kernel_moments(term.matrix, cells)
    corners = to_corners(whole, (whole + tilted) / 2)
    weights = corners[:, 1:-1]
    at_end = corners[:, -1] + (weights * ~inside[..., None, None]).sum(axis=1)
    on_knots = on_nodes(weights * inside[..., None, None], path.knots.width)
    return [
        Read(path.ids(since), path.size, builder.weights(corners[:, 0])),
        Read(path.knots.ids(first), on_knots.shape[2], builder.weights(on_knots)),
        Read(path.ids(until), path.size, builder.weights(at_end)),
    ]
