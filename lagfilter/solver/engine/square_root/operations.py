"""Append, observe and emit on a factor. Each operation is already gathered into H, on the slots `support`."""

import math
from typing import NamedTuple

from lagfilter.solver.engine.append import ROUNDING_MARGIN
from lagfilter.solver.engine.condition import AGREEMENT, LOG_TWO_PI, only_column
from lagfilter.solver.engine.gaussian import (
    EXACT_READINGS,
    LARGEST_EXACT,
    LOG_LIKELIHOOD,
    LOSS,
    ROUNDING,
    note_ratio,
    read,
)
from lagfilter.solver.engine.lanes import add_scaled, dot, set_scaled
from lagfilter.solver.engine.observe import FREEDOM, INNOVATIONS, SCORES, VARIANCES
from lagfilter.solver.engine.program import DATA, GATE, NOISE, NONE, ROOT, ROWS, TARGET, Program
from lagfilter.solver.engine.rows import decorrelate, noise_root
from lagfilter.solver.engine.square_root.rotations import (
    ADDED,
    EMITTED,
    READ,
    SHIFTED,
    VALUE_MADE,
    WEIGHED,
    FactorRows,
    measure,
    sweep,
    write,
)
from lagfilter.solver.engine.square_root.triangle import LARGEST_SHIFT, make_triangular
from lagfilter.solver.jit import Floats, Ints, kernel

_MOST_GROWTH = 1e4
"""The factor is made triangular when a state's variance has grown by this much, at a loss of two digits."""
_FEW_ROWS = 100
"""A factor with no more rows is made triangular in microseconds, so that can be done for every output."""
_LARGEST_VARIANCE = 1e300
"""A row's sum of squares over all values must still be a float."""
_ONLY_ROUNDING = 1e-26
"""A sum of squares that cancels to this share of its parts is taken for zero, if readings can be exact."""
_AGREEING_DEVIATIONS = 10
"""An exact reading of a known value may also miss it by this many of the deviations that rounding left."""


class RootWork(NamedTuple):
    """A `Factored` laid out in slots."""

    base: Floats
    totals: Floats
    lowest: Floats
    latest: Floats  # [n]: each state's variance at the latest node
    largest: Floats  # each slot's variance when it was made
    worst: Floats  # [1]: the LOSS that the usual engine would have had
    last_exact: Ints  # [1]: the last operation that learned from an exact reading
    H: Floats
    support: Ints
    R: Floats
    y: Floats
    saved: Floats  # [room + 2, …]: the factor, the shift and `base` from before a row that has a gate


@kernel(inline=True)
def _cancelled(work: RootWork) -> float:
    """The share of a row's sum of squares below which `sweep` takes what is left for rounding.

    It is zero until there is an exact reading, since only those could mistake rounding for a real variance.
    """
    return _ONLY_ROUNDING / 100 if work.totals[EXACT_READINGS] else 0.0


@kernel()
def append(rows: FactorRows, work: RootWork, program: Program, k: int, count: int) -> bool:
    """Give each new value a column of D, and its noise new rows. False if a value overflowed."""
    operation, D = program.structure.operations[k], rows.D
    size = operation[ROWS]
    targets = program.structure.slots[operation[TARGET] : operation[TARGET] + operation[ROWS]]
    for i in range(size):
        known = 0.0 if operation[DATA] == NONE else program.data[operation[DATA] + i]
        work.base[targets[i]] = known + read(work.H[i], work.support, count, work.base)
    free = 0
    for j in range(len(D)):
        free += not rows.used[j]
        for i in range(size if rows.used[j] else 0):
            D[j, targets[i]] = read(work.H[i], work.support, count, D[j])
    if operation[NOISE] != NONE:
        noise_root(program, k, work.R, work.y)
        j = 0
        for source in range(size):
            if dot(work.R[source], work.R[source], size) > 0.0:
                while rows.used[j]:
                    j += 1
                rows.used[j], free = True, free - 1
                write(rows, ADDED, j, 0.0, 0.0)
                for i in range(size):
                    D[j, targets[i]] = work.R[source, i]

    grown = operation[ROOT] != NONE
    for i in range(size):
        variance, state = 0.0, i % program.structure.node_width
        for j in range(len(D)):
            variance += D[j, targets[i]] ** 2
        if not (variance < _LARGEST_VARIANCE and math.isfinite(work.base[targets[i]])):
            return False
        if operation[NOISE] != NONE and program.pool[operation[NOISE] + i * size + i] != 0.0:
            _note_loss(work, i, count, variance)
        work.largest[targets[i]] = variance
        if operation[TARGET] < program.structure.node_ids and state < len(work.lowest) and variance > 0.0:
            work.lowest[state], work.latest[state] = min(work.lowest[state], variance), variance
            grown |= variance > _MOST_GROWTH * work.lowest[state]
    if grown or free < len(work.y):
        make_triangular(rows, work.base, _cancelled(work))
        for state in range(len(work.lowest)):
            work.lowest[state] = work.latest[state]
    return True


@kernel(inline=True)
def _note_loss(work: RootWork, i: int, count: int, variance: float) -> None:
    """Note the LOSS that the usual engine would have had in this `variance` of row i of H."""
    parts = 0.0
    for c in range(count):
        parts += work.H[i, c] ** 2 * work.largest[work.support[c]]
    note_ratio(work.worst, LOSS, ROUNDING_MARGIN * ROUNDING * parts, variance)


@kernel()
def _project(rows: FactorRows, work: RootWork, i: int, count: int) -> None:
    """g = D h, for row i of H."""
    for j in range(len(rows.D)):
        rows.g[j] = read(work.H[i], work.support, count, rows.D[j]) if rows.used[j] else 0.0


@kernel()
def observe(rows: FactorRows, work: RootWork, program: Program, report: Floats, k: int, count: int) -> bool:
    """Condition on one row, and fill its part of the report. False if it contradicts what is known."""
    operation, room = program.structure.operations[k], len(rows.D)
    size, at = operation[ROWS], operation[DATA]
    for i in range(size):
        if not math.isnan(program.data[at + i]):
            _project(rows, work, i, count)
            predicted = read(work.H[i], work.support, count, work.base) + dot(rows.g, rows.shift, room)
            noise = 0.0 if operation[NOISE] == NONE else program.pool[operation[NOISE] + i * size + i]
            report[INNOVATIONS, at + i] = program.data[at + i] - predicted
            report[VARIANCES, at + i] = noise + dot(rows.g, rows.g, room)
    if operation[GATE] != NONE:
        _save_or_restore(rows, work, True)
    score, freedom, likelihood, lines, exact = 0.0, 0, 0.0, rows.lines[0], False
    for i in range(decorrelate(program, k, count, work.H, work.R, work.y)):
        _project(rows, work, i, count)
        measure(rows)
        if work.R[i, i] == 0.0:
            work.totals[EXACT_READINGS] += 1
            work.totals[LARGEST_EXACT] = max(work.totals[LARGEST_EXACT], abs(work.y[i]))
            known, agrees = _already_known(rows, work, i, count)
            if known:
                if not agrees:
                    return False
                if size == 1:
                    report[VARIANCES, at] = 0.0
                continue
            exact = True
        deviation, surprise = _condition(rows, work, i, count)
        score, freedom = score + surprise**2, freedom + 1
        likelihood -= 0.5 * (LOG_TWO_PI + surprise**2) + math.log(deviation)
    if operation[GATE] != NONE and freedom and score > program.pool[operation[GATE] + freedom - 1]:
        _save_or_restore(rows, work, False)
        freedom, likelihood, rows.lines[0] = 0, 0.0, lines
    elif exact:
        work.last_exact[0] = k
    work.totals[LOG_LIKELIHOOD] += likelihood
    report[SCORES, at], report[FREEDOM, at] = score, freedom
    return True


@kernel(inline=True)
def _condition(rows: FactorRows, work: RootWork, i: int, count: int) -> tuple[float, float]:
    """Take in channel i. Returns its deviation, and its innovation in units of that."""
    h, noise = work.H[i], math.sqrt(work.R[i, i])
    rest = work.y[i] - read(h, work.support, count, work.base)
    only = only_column(h, count)
    slot, weight = (NONE, 1.0) if only == NONE else (work.support[only], h[only])
    deviation, predicted = sweep(rows, noise, _cancelled(work), slot, weight)
    write(rows, READ, 0, rest / deviation, 0.0)
    if abs(rest) < LARGEST_SHIFT * noise:
        # The same move, made through the shift. A late row moves huge values, which `base` cannot hold.
        for j in range(len(rows.D)):
            if rows.g[j] != 0.0:
                rows.shift[j] += rows.g[j] * rest / noise**2
                write(rows, SHIFTED, j, rows.g[j] * rest / noise**2, 0.0)
    else:
        add_scaled(work.base, rest / deviation, rows.spare, len(work.base))
        if slot != NONE:
            work.base[slot] = (work.y[i] - rest * (noise / deviation) ** 2) / weight
    if noise:
        _note_loss(work, i, count, deviation**2)
    if slot != NONE:
        work.largest[slot] = min(work.largest[slot], (noise / weight) ** 2)
    return deviation, rest / deviation - predicted


@kernel(inline=True)
def _already_known(rows: FactorRows, work: RootWork, i: int, count: int) -> tuple[bool, bool]:
    """Whether exact channel i sees nothing of δ but rounding, and if so whether its value agrees."""
    h, support, room = work.H[i], work.support, len(rows.D)
    weight, parts, size, in_each_row = dot(h, h, count), 0.0, work.totals[LARGEST_EXACT], True
    for j in range(room):
        in_each_row &= rows.g[j] ** 2 <= _ONLY_ROUNDING * weight * rows.sizes[j]
        for c in range(count):
            parts += (h[c] * rows.D[j, support[c]]) ** 2
    for c in range(count):
        size += abs(h[c] * work.base[support[c]])
    seen = dot(rows.g, rows.g, room)
    missed = work.y[i] - read(h, support, count, work.base) - dot(rows.g, rows.shift, room)
    return in_each_row or seen <= _ONLY_ROUNDING * parts, abs(
        missed
    ) <= AGREEMENT * size + _AGREEING_DEVIATIONS * math.sqrt(seen)


@kernel()
def _save_or_restore(rows: FactorRows, work: RootWork, saving: bool) -> None:
    """Save the Gaussian before a gated row, or put it back if the gate rejects the row.

    The row is used first and judged afterwards, because only that gives its chi-square accurately.
    """
    room, width = len(rows.D), len(work.base)
    for j in range(room + 1):
        live, saved = rows.D[j] if j < room else work.base, work.saved[j]
        set_scaled(saved if saving else live, 1.0, live if saving else saved, width)
    for j in range(room):
        if saving:
            work.saved[room + 1, j] = rows.shift[j]
        else:
            rows.shift[j] = work.saved[room + 1, j]


@kernel()
def emit(rows: FactorRows, work: RootWork, output: Floats, place: int, count: int) -> None:
    """Write the mean and covariance of `count` slots at `place`, or record them for the backward pass."""
    if len(rows.record) and len(rows.D) <= _FEW_ROWS:
        # Late in a gap a value is huge until it is smoothed. Spread over many rows, it would then cancel.
        make_triangular(rows, work.base, _cancelled(work))
    write(rows, EMITTED, place, 0.0, count)
    block = output[place:]
    for i in range(count):
        slot = work.support[i]
        block[i] = work.base[slot]
        write(rows, VALUE_MADE, 0, block[i], i)
        for j in range(len(rows.D)):
            weight = rows.D[j, slot]
            if weight != 0.0:
                write(rows, WEIGHED, j, weight, i)
                block[i] += weight * rows.shift[j]
                for other in range(0 if len(rows.record) else i + 1):
                    block[count * (1 + i) + other] += weight * rows.D[j, work.support[other]]
        for other in range(i):
            block[count * (1 + other) + i] = block[count * (1 + i) + other]
