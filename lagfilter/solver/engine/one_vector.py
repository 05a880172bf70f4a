"""Append and observe for a Gaussian whose rows each fit in one vector, where no special care is needed.

They give what `append` and `observe` give, in less time: there are no loops over a row, and no row is
read as a vector just after it was written as numbers, which stalls the processor. A nonlinear model has no
other way to go faster, since it can neither settle to a steady gain nor run abreast.
"""

import math

from lagfilter.solver.engine.append import ROUNDING_MARGIN, note_state
from lagfilter.solver.engine.condition import LOG_TWO_PI, SHARP
from lagfilter.solver.engine.gaussian import (
    LOG_LIKELIHOOD,
    LOSS,
    RANK,
    ROUNDING,
    TOP,
    USED_READINGS,
    Work,
    note_ratio,
)
from lagfilter.solver.engine.observe import FREEDOM, INNOVATIONS, SCORES, VARIANCES
from lagfilter.solver.engine.program import DATA, GATE, NOISE, NONE, ROWS, TARGET, Program
from lagfilter.solver.engine.tape import Tape
from lagfilter.solver.engine.vectors import LANES, UNITS, fused, load, repeated, store, times, zero
from lagfilter.solver.jit import Floats, kernel


@kernel(inline=True)
def suits(work: Work, program: Program, tape: Tape, k: int) -> bool:
    """Whether all the values fit, with no factor and no tape, and each row of operation k has noise."""
    operation = program.structure.operations[k]
    if program.structure.size > LANES or work.counts[RANK] or tape.has_gains or operation[NOISE] == NONE:
        return False
    noisy = True
    for i in range(operation[ROWS]):
        noisy &= program.pool[operation[NOISE] + i * (operation[ROWS] + 1)] > 0.0
    return noisy


@kernel(inline=True)
def _spread(work: Work, i: int, count: int) -> tuple[float, float, float]:
    """Row i of H P, into row i of p. Returns that row's mean, variance and inherited rounding."""
    row, mean, variance, floor = zero(), 0.0, 0.0, 0.0
    for c in range(count):
        h, slot = work.H[i, c], work.support[c]
        row = fused(h, load(work.P[slot], 0), row)
        mean, floor = mean + h * work.mean[slot], floor + h * h * work.rounding[0, slot]
    store(work.p[i], 0, row)
    for c in range(count):
        variance += work.H[i, c] * work.p[i, work.support[c]]
    return mean, variance, ROUNDING_MARGIN * floor


@kernel(inline=True)
def append_node(work: Work, program: Program, k: int, count: int) -> bool:
    """As `append`, for a whole node."""
    operation, size = program.structure.operations[k], program.structure.size
    rows, targets = operation[ROWS], program.structure.slots[operation[TARGET] :]
    others, means, finite = repeated(1.0), zero(), True
    for i in range(rows):
        mean, variance, floor = _spread(work, i, count)
        noise, unit = program.pool[operation[NOISE] + i * rows :], load(UNITS[targets[i]], 0)
        mean += 0.0 if operation[DATA] == NONE else program.data[operation[DATA] + i]
        work.S[i, i] = variance = variance + noise[i]
        for j in range(i):
            shared = noise[j]
            for c in range(count):
                shared += work.H[j, c] * work.p[i, work.support[c]]
            work.S[i, j] = work.S[j, i] = shared
        others, means = fused(-1.0, unit, others), fused(mean, unit, means)
        finite &= math.isfinite(mean + variance)
        note_ratio(work.worst, LOSS, floor, variance)
        if i < len(work.least) and variance > 0.0:
            note_state(work, i, variance, 0.0, True)
        work.rounding[0, targets[i]], work.rounding[1, targets[i]] = ROUNDING * variance, 0.0
        work.counts[TOP] = max(work.counts[TOP], targets[i] + 1)
    store(work.mean, 0, fused(1.0, means, times(others, load(work.mean, 0))))
    for slot in range(size):
        row = times(others, load(work.P[slot], 0))
        for i in range(rows):
            row = fused(work.p[i, slot], load(UNITS[targets[i]], 0), row)
        store(work.P[slot], 0, row)
    for i in range(rows):
        row = times(others, load(work.p[i], 0))
        for j in range(rows):
            row = fused(work.S[i, j], load(UNITS[targets[j]], 0), row)
        store(work.P[targets[i]], 0, row)
    return finite


@kernel(inline=True)
def observe_plainly(work: Work, program: Program, report: Floats, k: int, count: int) -> bool:
    """As `observe`. False, with the Gaussian unchanged, for a gated, correlated or very sharp row."""
    operation = program.structure.operations[k]
    rows, at, noise = operation[ROWS], operation[DATA], program.pool[operation[NOISE] :]
    plain, mean, variance, floor = operation[GATE] == NONE, 0.0, 0.0, 0.0
    for i in range(rows - 1, -1, -1):  # the first comes last, and is then ready for use
        mean, variance, floor = _spread(work, i, count)
        r, v = noise[i * rows + i], program.data[at + i] - mean
        plain &= 0.0 <= variance <= SHARP * r
        for j in range(i):
            plain &= noise[i * rows + j] == 0.0
        if not math.isnan(v):
            report[INNOVATIONS, at + i], report[VARIANCES, at + i] = v, variance + r
    if not plain:
        return False
    score, freedom = 0.0, 0
    for i in range(rows):
        if math.isnan(program.data[at + i]):
            continue
        if i:
            mean, variance, floor = _spread(work, i, count)
        s, v, p = variance + noise[i * rows + i], program.data[at + i] - mean, load(work.p[i], 0)
        precision = 1 / s
        store(work.mean, 0, fused(v * precision, p, load(work.mean, 0)))
        for slot in range(program.structure.size):
            # Multiplied in this order, P stays exactly symmetric.
            store(
                work.P[slot], 0, fused(-precision, times(repeated(work.p[i, slot]), p), load(work.P[slot], 0))
            )
        note_ratio(work.worst, LOSS, floor, s)
        work.totals[LOG_LIKELIHOOD] -= 0.5 * (LOG_TWO_PI + math.log(s) + v * v * precision)
        score, freedom = score + v * v * precision, freedom + 1
    work.totals[USED_READINGS] += freedom
    report[SCORES, at], report[FREEDOM, at] = score, freedom
    return True
