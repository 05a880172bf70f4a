"""Observe: one row of readings, with its innovations and its gate."""

import math

from lagfilter.solver.engine.condition import condition, contradicts
from lagfilter.solver.engine.factor import fold_when_pinned
from lagfilter.solver.engine.gaussian import (
    EXACT_READINGS,
    LARGEST_EXACT,
    LAST_EXACT,
    PENDING,
    RANK,
    Work,
    read,
)
from lagfilter.solver.engine.program import DATA, GATE, NOISE, NONE, ROWS, Program
from lagfilter.solver.engine.rows import decorrelate, eliminate
from lagfilter.solver.engine.tape import Tape
from lagfilter.solver.jit import Floats, kernel

INNOVATIONS, VARIANCES, SCORES, FREEDOM = range(4)
"""Rows of the report, which is shaped like the data. The last two are filled at a row's first channel:
its chi-square, and the channels that counted toward it (0 if the gate rejected the row)."""


@kernel(inline=True)
def observe(work: Work, program: Program, tape: Tape, report: Floats, k: int, count: int) -> bool:
    """Run operation k, already gathered. False if it contradicts what is known exactly."""
    operation = program.structure.operations[k]
    rows, at = operation[ROWS], operation[DATA]
    gate = math.inf
    if rows > 1:
        _predict(work, program, report, k, count)
        if operation[GATE] != NONE and _outside_gate(work, program, report, k):
            return True
    elif operation[GATE] != NONE:
        gate = program.pool[operation[GATE]]

    score, freedom = 0.0, 0
    for i in range(decorrelate(program, k, count, work.H, work.R, work.y)):
        v, variance = condition(work, tape, i, count, gate)
        if rows == 1:
            report[INNOVATIONS, at], report[VARIANCES, at] = v, variance
        if work.R[i, i] == 0.0:
            work.totals[EXACT_READINGS] += 1
            work.totals[LARGEST_EXACT] = max(work.totals[LARGEST_EXACT], abs(work.y[i]))
            if variance > 0.0:
                work.counts[LAST_EXACT] = k
            elif contradicts(work, i, count, v):
                return False
        if variance > 0.0:
            score += v * v / variance
            freedom += not v * v > gate * variance
    report[SCORES, at], report[FREEDOM, at] = score, freedom
    if freedom and work.counts[RANK]:
        fold_when_pinned(work, k)
    return True


@kernel(inline=True)
def _predict(work: Work, program: Program, report: Floats, k: int, count: int) -> None:
    """Report each channel's innovation and its variance, before any channel is used.

    Their covariance is left in S: its lower triangle if the row has a gate, and otherwise just the diagonal.
    """
    operation = program.structure.operations[k]
    rows, at, H, S, support = operation[ROWS], operation[DATA], work.H, work.S, work.support
    whole = operation[GATE] != NONE
    for i in range(rows):
        first = 0 if whole else i
        for j in range(first, i + 1):
            S[i, j] = 0.0 if operation[NOISE] == NONE else program.pool[operation[NOISE] + i * rows + j]
            for c in range(count):
                if H[i, c] != 0.0:
                    S[i, j] += H[i, c] * read(H[j], support, count, work.P[support[c]])
    _add_products(work, work.U, work.counts[PENDING], -1.0, rows, count, whole)
    _add_products(work, work.D, work.counts[RANK], 1.0, rows, count, whole)
    for i in range(rows):
        if not math.isnan(program.data[at + i]):
            report[INNOVATIONS, at + i] = program.data[at + i] - read(H[i], support, count, work.mean)
            report[VARIANCES, at + i] = max(S[i, i], 0.0)


@kernel(inline=True)
def _add_products(
    work: Work, vectors: Floats, used: int, sign: float, rows: int, count: int, whole: bool
) -> None:
    """S += sign (H Vᵀ)(H Vᵀ)ᵀ, where V is the first `used` rows of `vectors`."""
    for j in range(used):
        for i in range(rows):
            work.g[i] = read(work.H[i], work.support, count, vectors[j])
            for other in range(0 if whole else i, i + 1):
                work.S[i, other] += sign * work.g[i] * work.g[other]


@kernel()
def _outside_gate(work: Work, program: Program, report: Floats, k: int) -> bool:
    """Whether the row's chi-square is too large for its gate. If so, it is reported as rejected."""
    operation = program.structure.operations[k]
    rows, at, S = operation[ROWS], operation[DATA], work.S
    for i in range(rows):
        work.y[i] = report[INNOVATIONS, at + i]
        if math.isnan(program.data[at + i]):
            work.y[i] = 0.0
            for j in range(rows):
                S[i, j] = S[j, i] = 0.0
    eliminate(S, work.y, work.H, rows, 0)
    score, freedom = 0.0, 0
    for i in range(rows):
        if S[i, i] > 0.0:
            score, freedom = score + work.y[i] ** 2 / S[i, i], freedom + 1
    if freedom == 0 or score <= program.pool[operation[GATE] + freedom - 1]:
        return False
    report[SCORES, at], report[FREEDOM, at] = score, 0
    return True
