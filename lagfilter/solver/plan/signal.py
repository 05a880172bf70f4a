"""A sensor's terms at given times, as reads of the path."""

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.equation import Equation, Term
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.reader import Probe
from lagfilter.solver.plan.weights import on_nodes


def signal_probes(equation: Equation, times: Floats) -> list[Probe]:
    """One for each term."""
    return [
        Probe(times - term.nearest, term.matrix.columns_read, times - term.farthest)
        if term.window
        else Probe(times - term.delay(times) if term.farthest else times, term.matrix.columns_read)
        for term in equation.terms
    ]


def signal_reads(
    path: Path, equation: Equation, probes: list[Probe], times: Floats, rows: slice
) -> list[Read]:
    reads = []
    for term, probe in zip(equation.terms, probes, strict=True):
        if not probe.entries.any():
            continue
        if probe.since is None:
            matrices = path.builder.matrices(term.matrix.at(times[rows]))
            reads.append(Read(path.ids(probe.times[rows]), path.size, matrices))
        elif term.nearest < term.farthest:
            reads += _window_reads(path, term, times[rows], probe.since[rows], probe.times[rows])
    return reads


def _window_reads(path: Path, term: Term, now: Floats, since: Floats, until: Floats) -> list[Read]:
    """The trapezoid rule through the window's two ends, which are nodes, and the knots inside it."""
    knots, builder = path.knots.times if len(path.knots.times) else np.array([np.inf]), path.builder
    first = np.searchsorted(knots, since - path.rounding)
    count = np.searchsorted(knots, until + path.rounding, side="right") - first
    run = np.arange(max(int(count.max()), 1))
    inside = run < count[:, None]
    corners = np.where(inside, knots.take(first[:, None] + run, mode="clip"), until[:, None])
    corners = np.column_stack([since, corners, until])
    lengths = np.diff(corners)
    lengths[lengths <= min(path.rounding, (term.farthest - term.nearest) / 4)] = 0.0
    middles = np.where(lengths > 0, corners[:, :-1] + lengths / 2, (since + until)[:, None] / 2)
    halves = term.matrix.at(now[:, None], middles) * (lengths / 2)[..., None, None]
    weights = halves[:, :-1] + halves[:, 1:]
    at_end = halves[:, -1] + (weights * ~inside[..., None, None]).sum(axis=1)
    on_knots = on_nodes(weights * inside[..., None, None], path.knots.width)
    return [
        Read(path.ids(since), path.size, builder.matrices(halves[:, 0])),
        Read(path.knots.ids(first), on_knots.shape[2], builder.matrices(on_knots)),
        Read(path.ids(until), path.size, builder.matrices(at_end)),
    ]
