"""Condition the Gaussian on one scalar reading y = hᵀx + noise of variance r.

The cost is O(N²), most of it in a downdate of P that may be applied later. Here p = P h, s = hᵀp + r, and v
is the innovation. `gaussian` defines P₀ and U, and `factor` defines D, c and γ.
"""

import math

from lagfilter.solver.engine.append import inherited_rounding
from lagfilter.solver.engine.factor import reflect
from lagfilter.solver.engine.gaussian import (
    FACTOR_ROUNDING,
    LARGEST_EXACT,
    LEARNED,
    LOG_LIKELIHOOD,
    LOSS,
    LOSS_UNLESS_KNOWN,
    PENDING,
    RANK,
    ROUNDING,
    SHARPEST,
    TAPED,
    TOP,
    USED_READINGS,
    Work,
    flush,
    mirror_row,
    note_ratio,
    read,
)
from lagfilter.solver.engine.lanes import add_scaled, combine, dot, set_scaled
from lagfilter.solver.engine.program import NONE
from lagfilter.solver.engine.tape import INNOVATION, LEAD, MIRROR, PRECISION, SEEN, SHRINK, Tape
from lagfilter.solver.engine.vectors import LANES, fused, load, store
from lagfilter.solver.jit import Floats, kernel

LOG_TWO_PI = math.log(2 * math.pi)
SHARP = 1e5
"""A reading that shrinks a variance by more than this gets extra care against cancellation."""
_STRONG_SHRINK, _MOST_LEARNED = 0.6, 0.5
"""A reading that scales a row of D by less than the first adds only the second (about −log 0.6) to LEARNED,
so that the total measures lasting shrinkage and not one sharp reading.
"""
AGREEMENT = 1e-8
"""An exact reading agrees with a known value if they differ by less than this share of the numbers' size."""


@kernel(inline=True)
def condition(work: Work, tape: Tape, i: int, count: int, gate: float) -> tuple[float, float]:
    """Use row i of H, y and R. Returns the innovation and its variance, which is 0 if y was already known.

    Nothing is applied if the squared innovation is more than `gate` times its variance.
    """
    h, r, p, top, rank = work.H[i], work.R[i, i], work.p[0], work.counts[TOP], work.counts[RANK]
    stale = _covariance_with(work, i, count)
    floor, vague_floor = inherited_rounding(work, i, count)
    s = read(h, work.support, count, p) if work.counts[PENDING] else stale
    if s <= (floor if r == 0.0 else 0.0):
        s = 0.0
        set_scaled(p, 0.0, p, top)
    s += r
    v = work.y[i] - read(h, work.support, count, work.mean)
    total = s
    for j in range(rank):
        total += read(h, work.support, count, work.D[j]) ** 2
    note_ratio(work.worst, LOSS if r > 0.0 else LOSS_UNLESS_KNOWN, floor + vague_floor, total)
    if total > 0.0 and v * v > gate * total:
        return v, total

    gamma, lead = reflect(work, i, count, vague_floor) if rank else (0.0, 0)
    total = s + gamma * gamma
    precision = 1 / s if s > 0.0 else 0.0
    shrink = math.sqrt(s / total) if gamma else 1.0
    if tape.has_gains:
        _record(work, tape, precision, v, gamma, shrink, lead)
    if total == 0.0:
        return v, 0.0
    work.totals[LOG_LIKELIHOOD] -= 0.5 * (LOG_TWO_PI + math.log(total) + v * v / total)
    work.totals[USED_READINGS] += 1
    add_scaled(work.mean, v / total, p, top)
    if gamma:
        c = work.D[lead]
        add_scaled(work.mean, gamma * v / total, c, top)
        add_scaled(c, -gamma * precision, p, top)
        set_scaled(c, shrink, c, top)
        work.totals[LEARNED] += _MOST_LEARNED if shrink < _STRONG_SHRINK else -math.log(shrink)
        work.totals[SHARPEST] = min(work.totals[SHARPEST], total / dot(h, h, count))
    if s > r:
        _downdate(work, math.sqrt(precision))
    if stale + gamma * gamma > SHARP * r:
        only = only_column(h, count)
        if only != NONE:
            slot, share = work.support[only], r * precision / h[only]
            work.mean[slot] = (work.y[i] - v * (r / total)) / h[only]
            _restate(work, slot, share, lead if gamma else NONE, share * gamma * shrink)
        elif r > 0.0:
            flush(work)
    return v, total


@kernel(inline=True)
def _covariance_with(work: Work, i: int, count: int) -> float:
    """p = (P₀ − UᵀU) h. Returns hᵀP₀h."""
    h, p, top, pending = work.H[i], work.p[0], work.counts[TOP], work.counts[PENDING]
    combine(p, h, work.P, work.support, count, top)
    stale = read(h, work.support, count, p)
    if pending:
        for j in range(pending):
            work.g[j] = read(h, work.support, count, work.U[j])
        combine(work.p[1], work.g, work.U, work.pending, pending, top)
        add_scaled(p, -1.0, work.p[1], top)
    return stale


@kernel(inline=True)
def only_column(h: Floats, count: int) -> int:
    """The column of h's one nonzero entry; NONE if it has several, or none."""
    only, used = NONE, 0
    for c in range(count):
        if h[c] != 0.0:
            only, used = c, used + 1
    return only if used == 1 else NONE


@kernel(inline=True)
def _downdate(work: Work, scale: float) -> None:
    """P ← P − u uᵀ for u = scale p: at once in a small Gaussian, else when U is full."""
    top = work.counts[TOP]
    if len(work.U) == 0:
        u = work.p[1]
        set_scaled(u, scale, work.p[0], top)
        for at in range(0, top, LANES):
            part = load(u, at)
            for first in range(0, top, LANES):
                for i in range(LANES):
                    row = work.P[first + i]
                    store(row, at, fused(-u[first + i], part, load(row, at)))
        return
    set_scaled(work.U[work.counts[PENDING]], scale, work.p[0], top)
    work.counts[PENDING] += 1
    if work.counts[PENDING] == len(work.U):
        flush(work)


@kernel()
def _restate(work: Work, slot: int, share: float, lead: int, left: float) -> None:
    """After a very precise reading of one slot, write its covariances in closed form.

    The usual subtraction would cancel there. The slot's row of P becomes `share` times p. Unless `lead` is
    NONE, its column of D becomes `left` in row `lead` and zero elsewhere.
    """
    top = work.counts[TOP]
    set_scaled(work.P[slot], share, work.p[0], top)
    mirror_row(work.P, slot, top)
    for j in range(work.counts[PENDING]):
        work.U[j, slot] = 0.0
    work.rounding[0, slot] = ROUNDING * work.P[slot, slot]
    if lead != NONE:
        for j in range(work.counts[RANK]):
            work.D[j, slot] = left if j == lead else 0.0
        work.rounding[1, slot] = FACTOR_ROUNDING * work.D[lead, slot] ** 2


@kernel(inline=True)
def _record(
    work: Work, tape: Tape, precision: float, v: float, gamma: float, shrink: float, lead: int
) -> None:
    """Put the reading's gain and notes on the tape."""
    set_scaled(tape.gains[work.counts[TAPED]], precision, work.p[0], work.counts[TOP])
    note = tape.notes[work.counts[TAPED]]
    note[PRECISION], note[INNOVATION], note[SEEN], note[SHRINK] = precision, v, gamma, shrink
    note[LEAD] = lead
    for j in range(work.counts[RANK]):
        note[MIRROR + j] = work.g[j]
    work.counts[TAPED] += 1


@kernel()
def contradicts(work: Work, i: int, count: int, innovation: float) -> bool:
    """Whether an exact reading of a value that was already known differs from it by more than rounding."""
    size = work.totals[LARGEST_EXACT]
    for c in range(count):
        size += abs(work.H[i, c] * work.mean[work.support[c]])
    floor, vague_floor = inherited_rounding(work, i, count)
    return bool(abs(innovation) > AGREEMENT * size + math.sqrt(floor + vague_floor))
