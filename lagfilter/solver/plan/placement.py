"""Which extra nodes and knots a set of fast stretches gets.

The steps through a pulse need nodes. Where delays or windows read the path, which is drawn straight between
knots, it also needs knots: in the pulse, in the decay after it, and one delay later.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.changes import surveys_of
from lagfilter.solver.model.features import RESOLVABLE, Source, path_depth
from lagfilter.solver.model.system import System
from lagfilter.solver.model.time_scales import CHANGE_PER_STEP
from lagfilter.solver.plan.lattice import Lattice

_KNOT_ENTRIES = 2000
"""The most values held for extra knots under a fixed step. More would be slow, so they are thinned."""
_MOST_OVERSAMPLING, _CHEAP_NODES = 8, 2**17
"""Unless the step is fixed, a stretch starts with up to 8 times its fewest nodes, while they are cheap.
The grid is then seldom halved just for the stretch's sake."""
_CLOSEST = 32
"""Roundings of time between two extra nodes, so that they can still be halved and told apart."""


class PathUse(NamedTuple):
    """How a model reads its own past."""

    depth: float
    states: int  # how many of them delays and windows read
    delays: frozenset[float]  # the fixed ones and the ends of windows, in what runs along with time
    whole: bool  # whether every node is held, as a knot
    weighted_in_s: bool  # whether a window's matrix depends on the time that it reads

    @classmethod
    def of(cls, system: System) -> "PathUse":
        """That of this model."""
        terms = [term for equation in system.equations() for term in equation.terms if term.farthest]
        fixed = [term for equation in system.integrated for term in equation.terms if term.varying is None]
        return cls(
            path_depth(system),
            int(np.any([term.matrix.columns_read for term in terms], axis=0).sum()),
            frozenset(delay for term in fixed for delay in (term.nearest, term.farthest)),
            system.keeps_whole_path,
            any(term.window and "s" in term.matrix.variables for term in terms),
        )


class Density(NamedTuple):
    """How closely extra nodes are spaced.

    A stretch that changes at some rate gets nodes at step / 2ʰ, for the least h that brings rate × scale / 2ʰ
    down to CHANGE_PER_STEP. So a `scale` equal to the step gives just enough nodes to see the stretch's
    shape, and a larger one gives more.
    """

    step: float
    fixed_step: float | None  # options.step, which `step` may be a multiple of, in a run that checks it
    slowest: float  # the rate up to which a stretch is left to the grid
    scale: float
    least_scale: float  # down to which knots may be thinned


class Placed(NamedTuple):
    """The extra nodes of a span of time."""

    nodes: Lattice  # all of them, the knots included
    knots: Lattice
    breaks: Floats  # [B], sorted
    corners: Flags  # [B]: which of them are knots
    crowd: float = 0.0  # the most extra knots that delays and windows hold at once


@lru_cache(maxsize=64)  # a stream asks for the same span at most of its updates
def place(
    sources: tuple[Source, ...], span: tuple[float, float], rounding: float, use: PathUse, density: Density
) -> Placed:
    """The extra nodes and knots for the `sources`' fast stretches and jumps, over a `span` of time.

    Raises InvalidProblem if a source cannot be followed over the span.
    """
    surveys = surveys_of(sources, *span, rounding)
    breaks, step, scale = surveys[-1].breaks, density.step, density.scale
    stretches = np.hstack([np.array(each[:3])[:, each.rates > density.slowest] for each in surveys])
    # A window's matrix is integrated from knot to knot, so its own jumps must be at knots.
    corners = np.full(len(breaks), use.weighted_in_s)
    if not stretches.size:
        return Placed(Lattice(), Lattice(), breaks, corners)
    stretches[2] = np.minimum(stretches[2], 1 / (RESOLVABLE * rounding))

    def covering(stretches: Floats, scale: float) -> Lattice:
        starts, ends, rates = stretches
        halvings = np.ceil(np.log2(rates * scale / CHANGE_PER_STEP) - 1e-9)
        halvings = np.minimum(halvings, math.floor(math.log2(step / (_CLOSEST * rounding))))
        finer = halvings > 0
        return Lattice.covering(step, starts[finer], ends[finer], halvings[finer].astype(np.int64))

    node_scale = scale if density.fixed_step or use.whole else scale * _oversampling(stretches)
    nodes = covering(stretches, node_scale)
    if not use.depth and not use.whole:
        return Placed(nodes, Lattice(), breaks, corners)
    decaying = _with_decay(stretches, scale)
    bent = np.hstack([decaying + np.array([[delay], [delay], [0.0]]) for delay in use.delays | {0.0}])
    # Counted as at the fixed step, so that a run that checks it is thinned alike.
    entries, knots = use.states * step / (density.fixed_step or step), covering(bent, scale)
    while (
        entries * (crowd := knots.most_within(use.depth)) > _KNOT_ENTRIES and scale >= 2 * density.least_scale
    ):
        knots = covering(bent, scale := scale / 2)
    corners |= knots.count(breaks - step / 2, breaks + step / 2) > 0
    return Placed(
        knots if scale == node_scale else Lattice(nodes.runs + knots.runs), knots, breaks, corners, crowd
    )


def _oversampling(stretches: Floats) -> float:
    """How many times their fewest nodes the `stretches` [3, P] get: a power of two."""
    starts, ends, rates = stretches
    fewest = float(rates @ (ends - starts)) + len(rates)
    return float(np.clip(2 ** np.floor(np.log2(_CHEAP_NODES / fewest)), 1, _MOST_OVERSAMPLING))


def _with_decay(stretches: Floats, scale: float) -> Floats:
    """Follow each stretch with ever longer and slower ones, for any fast mode that it has excited.

    `stretches` [3, P] are starts, ends and rates, and so is the result.
    """
    parts, (_, ends, rates), rate = [stretches], stretches, CHANGE_PER_STEP / scale
    while (faster := rates > (rate := 2 * rate)).any():
        ends, rates = ends[faster], rates[faster]
        parts.append(np.array([ends, ends + 2 * CHANGE_PER_STEP / rate, np.full(len(ends), rate)]))
    return np.hstack(parts)
