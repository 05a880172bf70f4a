"""Whether linearising is good enough: the equations a deviation from the mean, against their linearisation.

The gap between the two is measured against what would hide it. For a sensor that is its noise. For the
dynamics it is the noise, the linear change itself, and the drift that would move the state by its deviation
before the next reading.
"""

import math

from lagfilter.solver.engine.nonlinear.interpreter import VALUE, evaluate
from lagfilter.solver.engine.nonlinear.slopes import wrapped
from lagfilter.solver.engine.nonlinear.tables import (
    BASE,
    COLUMNS,
    DIRECTIONS,
    FIRST_CODE,
    KNOWNS,
    LAST_CODE,
    LAST_VARIANCE,
    MAP,
    OUTPUTS,
    READING,
    READS,
    RESULTS,
    ROLE,
    STEP,
    UNCHECKED,
    WEIGHTED,
    WORST,
    WORST_AT,
    WORST_ROW,
    Linearising,
)
from lagfilter.solver.engine.program import DATA, FIRST_TERM, LAST_TERM, NOISE, ROWS, Program
from lagfilter.solver.jit import Floats, Ints, kernel

_EVERY, _GROWTH = 64, 1.5
"""A check costs as much as ten linearisations. So after a program's first operations it is made only on one
in so many, and when the variance of its first column has grown by this factor."""
_EXACT_SHARE = 0.01
"""A sensor with no noise is measured against this share of its linear change."""
_ROUNDING = 1e-10
"""A gap, or what is left of a variance, below this share of the whole is only rounding."""
OUTSIDE_DOMAIN = 1e6
"""The curvature reported where an equation has no value a deviation from the mean."""

Spread = tuple[Floats, Floats, Floats]
"""A covariance P − UᵀU + DᵀD over the slots, as (P, U, D). P may be empty."""


@kernel(inline=True)
def _covariance(spread: Spread, a: int, b: int) -> float:
    P, U, D = spread
    value = P[a, b] if len(P) else 0.0
    for j in range(len(U)):
        value -= U[j, a] * U[j, b]
    for j in range(len(D)):
        value += D[j, a] * D[j, b]
    return float(value)


@kernel(inline=True)
def check_curvature(work: Linearising, program: Program, k: int, support: Ints, spread: Spread) -> None:
    """If it is time to, check operation k, which has just been linearised, and keep the worst result."""
    operation, notes = program.structure.operations[k], work.curvature[work.tables.equation[k]]
    count = operation[LAST_TERM] - operation[FIRST_TERM]
    if count:
        variance, last = _covariance(spread, support[0], support[0]), notes[LAST_VARIANCE]
        notes[UNCHECKED] += 1
        if k < work.all_checked or notes[UNCHECKED] >= _EVERY or variance > _GROWTH * last:
            notes[UNCHECKED], notes[LAST_VARIANCE] = 0, variance
            _check(work, operation, k, support[:count], spread)


@kernel()
def _check(work: Linearising, operation: Ints, k: int, support: Ints, spread: Spread) -> None:
    equation, notes = work.tables.equations[work.tables.equation[k]], work.curvature[work.tables.equation[k]]
    record, rows, reads = work.tables.records[work.tables.record[k] :], operation[ROWS], equation[READS]
    registers, centre, base = work.registers, work.directions[DIRECTIONS], equation[BASE]
    values, gaps, changes = work.outputs[0], work.outputs[2], work.outputs[3]
    for i in range(rows):
        values[i], gaps[i], changes[i] = registers[work.tables.lists[equation[OUTPUTS] + i], VALUE], 0.0, 0.0
    for read in range(reads):
        centre[read] = registers[base + read, VALUE]
    directions = _find_directions(work, equation, record, rows, support, spread)
    # Each direction both ways, and then each with the next, which shows a product of independent values.
    for trial in range(4 * directions - 2):
        one, other, sign = trial // 4, (trial + 2) // 4, 1.0 - 2 * (trial % 2)
        for read in range(reads):
            move = work.directions[one, read] + work.directions[other, read]
            registers[base + read, VALUE] = centre[read] + sign * move * (
                0.5 if one == other else math.sqrt(0.5)
            )
        evaluate(work.tables.code[equation[FIRST_CODE] : equation[LAST_CODE]], registers, equation[RESULTS])
        for i in range(rows):
            change = 0.0
            for read in range(reads):
                change += work.slopes[i, read] * (registers[base + read, VALUE] - centre[read])
            gap = wrapped(
                work,
                equation,
                i,
                registers[work.tables.lists[equation[OUTPUTS] + i], VALUE] - values[i] - change,
            )
            gaps[i], changes[i] = (
                max(gaps[i], abs(gap)) if math.isfinite(gap) else math.inf,
                max(changes[i], abs(change)),
            )
    for i in range(rows):
        if equation[ROLE] == READING and math.isnan(work.data[operation[DATA] + i]):
            continue
        noise = work.pool[operation[NOISE] + i * rows + i]
        if equation[ROLE] == READING:
            scale = math.sqrt(noise + (_EXACT_SHARE * changes[i]) ** 2)
        elif equation[ROLE] == MAP:
            scale = math.sqrt(noise + changes[i] ** 2)
        else:
            deviation = math.sqrt(max(_covariance(spread, support[i], support[i]), 0.0) + noise)
            # A fast state that follows others hardly changes along their spread, but is still pulled back.
            scale = max(changes[i], -work.slopes[i, i] * deviation) + deviation / record[1]
            scale += work.square[1, i, i] / deviation if deviation else 0.0
        ratio = min(gaps[i] / scale, OUTSIDE_DOMAIN) if gaps[i] > _ROUNDING * abs(values[i]) else 0.0
        if ratio > notes[WORST]:
            notes[WORST], notes[WORST_AT], notes[WORST_ROW] = ratio, k, i


@kernel(inline=True)
def _find_directions(
    work: Linearising, equation: Ints, record: Floats, rows: int, support: Ints, spread: Spread
) -> int:
    """The first columns of a Cholesky factor of the reads' covariance, in `directions`. Returns how many.

    Together they span the reads' spread, and each is one deviation long. Of many reads, as an integral has,
    evenly spaced ones lead.
    """
    reads, read_of, found = equation[READS], work.tables.lists[equation[COLUMNS] :], 0
    weights = record[2 + 2 * equation[KNOWNS] :] if equation[ROLE] == STEP else record[equation[KNOWNS] :]
    for lead in range(0, reads, -(-reads // DIRECTIONS)):
        direction = work.directions[found]
        for read in range(reads):
            direction[read] = 0.0
        for a in range(len(support)):
            for b in range(len(support) if read_of[a] == lead else 0):
                weight = weights[a] * weights[b] if equation[WEIGHTED] else 1.0
                direction[read_of[b]] += weight * _covariance(spread, support[a], support[b])
        whole = direction[lead]
        for earlier in range(found):
            for read in range(reads):
                direction[read] -= work.directions[earlier, lead] * work.directions[earlier, read]
        if direction[lead] > _ROUNDING * whole > 0.0:
            deviation, found = math.sqrt(direction[lead]), found + 1
            for read in range(reads):
                direction[read] /= deviation
    return found
