"""The prior's factor D: x = mean + ε + Dᵀδ, with δ standard normal and ε of covariance P.

A reading h sees δ through g = D h. A reflection gathers g into its largest entry γ, so only that row c of
D is involved, and with p = P h and s = hᵀp + r the exact update splits into two stable halves:

    P ← P − p pᵀ / s        c ← (c − p γ / s) √(s / (s + γ²))
"""

import math

from lagfilter.solver.engine import blas
from lagfilter.solver.engine.gaussian import (
    FOLDED_AT,
    LEARNED,
    PENDING,
    RANK,
    ROUNDING,
    SHARPEST,
    TOP,
    Work,
    read,
)
from lagfilter.solver.engine.lanes import add_scaled, dot, set_scaled
from lagfilter.solver.jit import kernel

_LONG_SHRINKING = 12.0
"""Once the LEARNED total passes this, D is added to P sooner. A factor that keeps shrinking means that the
filter given δ is unstable, so the rounding in P grows.
"""
_PRIOR_SHARE = 1e6
"""Until D is added, P holds only the noise since the start, so `least` may be too low by this factor."""
_EARLY_FOLD = 1e4
"""After such long shrinking, DᵀD may be this many times P when it is added, at a cost of four digits."""


@kernel()
def reflect(work: Work, i: int, count: int, floor: float) -> tuple[float, int]:
    """Turn D so that row i of H sees only one of its rows. Returns γ and that row.

    The reflection I − g gᵀ is left in g, which is zero if the reading sees no more than `floor`.
    """
    D, g, rank, top = work.D, work.g, work.counts[RANK], work.counts[TOP]
    lead = 0  # the largest, or a small row would come out as the difference of two large ones
    for j in range(rank):
        g[j] = read(work.H[i], work.support, count, D[j])
        if abs(g[j]) > abs(g[lead]):
            lead = j
    seen = dot(g, g, rank)
    if seen <= floor:
        for j in range(rank):
            g[j] = 0.0
        return 0.0, 0
    gamma = -math.copysign(math.sqrt(seen), g[lead])
    g[lead] -= gamma
    scale = 1 / math.sqrt(abs(gamma)) / math.sqrt(abs(g[lead]))
    along = work.p[1]
    set_scaled(along, 0.0, along, top)
    for j in range(rank):
        g[j] *= scale
        add_scaled(along, g[j], D[j], top)
    for j in range(rank):
        add_scaled(D[j], -g[j], along, top)
    return gamma, lead


@kernel()
def fold_when_pinned(work: Work, k: int) -> None:
    """Add DᵀD to P ("fold" it) if the data have made it no larger than P, and note that operation k did so.

    The rank becomes zero, but D's numbers stay in place for the smoother.
    """
    rank, top = work.counts[RANK], work.counts[TOP]
    early = work.totals[LEARNED] > _LONG_SHRINKING
    for slot in range(top):
        vague, variance = 0.0, work.P[slot, slot]
        for j in range(rank):
            vague += work.D[j, slot] ** 2
        for j in range(work.counts[PENDING]):
            variance -= work.U[j, slot] ** 2
        if vague > (_EARLY_FOLD * max(variance, work.totals[SHARPEST]) if early else max(variance, 0.0)):
            return
    blas.add_gram(work.lent, work.P, top, 1.0, work.D, rank)
    for slot in range(top):
        work.rounding[0, slot] = max(work.rounding[0, slot], ROUNDING * work.P[slot, slot])
        work.rounding[1, slot] = 0.0
    for state in range(len(work.least)):
        work.least[state] *= _PRIOR_SHARE
    work.counts[RANK], work.counts[FOLDED_AT] = 0, k
