"""Which extra nodes and knots a set of fast stretches gets.

The steps through a pulse need nodes. Where delays or windows read the path, which is drawn straight between
knots, it also needs knots: in the pulse, in the decay after it, and where a delay brings both round again.
"""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.features import RESOLVABLE, path_depth
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.survey import Survey
from lagfilter.solver.model.system import System
from lagfilter.solver.model.time_scales import CHANGE_PER_STEP
from lagfilter.solver.plan.lattice import Lattice

_KNOT_ENTRIES = 2000
"""Of the window. Under a fixed step, extra knots are thinned if they would take more, as it would be slow."""
_CLOSEST = 32
"""Roundings of time between two extra nodes, so that they can still be halved and told apart."""


class Density(NamedTuple):
    """A scale is the step at which a stretch would get only just enough nodes to see its shape."""

    step: float
    slowest: float  # the rate up to which a stretch is left to the grid
    node_scale: float
    knot_scale: float
    least_scale: float  # down to which knots may be thinned


class Placed(NamedTuple):
    nodes: Lattice  # the knots among them
    knots: Lattice
    breaks: Floats  # [B], sorted
    corners: Flags  # [B]: which of them are knots


def states_read(system: System) -> int:
    """How many entries of a knot the window holds for delays and windows."""
    terms = [term for equation in system.equations() for term in equation.terms if term.farthest]
    return int(np.any([term.matrix.columns_read for term in terms], axis=0).sum())


def place(problem: Problem, surveys: list[Survey], density: Density) -> Placed:
    """`surveys` are as `surveys_of` gives them."""
    system, breaks, depth = problem.system, surveys[-1].breaks, path_depth(problem.system)
    stretches = np.hstack([np.array(each[:3])[:, each.rates > density.slowest] for each in surveys])
    # A window's matrix is integrated from knot to knot, so its own jumps in `s` must be at knots.
    windows = [term.matrix for equation in system.equations() for term in equation.terms if term.window]
    corners = np.full(len(breaks), any("s" in matrix.variables for matrix in windows))
    if not stretches.size:
        return Placed(Lattice(), Lattice(), breaks, corners)
    stretches[2] = np.minimum(stretches[2], 1 / (RESOLVABLE * problem.rounding))

    def covering(stretches: Floats, scale: float) -> Lattice:
        starts, ends, rates = stretches
        halvings = np.ceil(np.log2(rates * scale / CHANGE_PER_STEP) - 1e-9)
        halvings = np.minimum(halvings, math.floor(math.log2(density.step / (_CLOSEST * problem.rounding))))
        finer = halvings > 0
        return Lattice.covering(density.step, starts[finer], ends[finer], halvings[finer].astype(np.int64))

    nodes, scale = covering(stretches, density.node_scale), density.knot_scale
    if not depth and not system.unforgetting:
        return Placed(nodes, Lattice(), breaks, corners)
    bent = _echoed(system, _with_decay(stretches, scale))
    # Counted as at the fixed step, so that the run at twice that step, which checks it, is thinned alike.
    entries = states_read(system) * density.step / (problem.options.step or density.step)
    knots = covering(bent, scale)
    while scale >= 2 * density.least_scale and entries * knots.most_within(depth) > _KNOT_ENTRIES:
        knots = covering(bent, scale := scale / 2)
    among_knots = knots.count(breaks - density.step / 2, breaks + density.step / 2) > 0
    nodes = knots if scale == density.node_scale else Lattice(nodes.runs + knots.runs)
    return Placed(nodes, knots, breaks, corners | among_knots)


def _with_decay(stretches: Floats, scale: float) -> Floats:
    """Add ever longer and slower stretches after each of [3, P], for any fast mode that it has excited."""
    parts, (_, ends, rates), rate = [stretches], stretches, CHANGE_PER_STEP / scale
    while (faster := rates > (rate := 2 * rate)).any():
        ends, rates = ends[faster], rates[faster]
        parts.append(np.array([ends, ends + 2 * CHANGE_PER_STEP / rate, np.full(len(ends), rate)]))
    return np.hstack(parts)


def _echoed(system: System, stretches: Floats) -> Floats:
    """Add each of [3, P] again after each fixed delay, and after each end of a window."""
    terms = [term for equation in system.integrated for term in equation.terms if term.varying is None]
    delays = {0.0, *(delay for term in terms for delay in (term.nearest, term.farthest))}
    return np.hstack([stretches + np.array([[delay], [delay], [0.0]]) for delay in delays])
