"""Whether linearising is good enough: the equations a deviation from the mean, against their linearisation.

The gap between the two is measured against what would hide it. For a sensor that is its noise. For the
dynamics it is the noise, the change itself, and the drift that would move the state by its deviation before
the next reading. Noise that reads the state is taken at the mean, so its growth away from there is a gap too.
"""

import math

from lagfilter.solver.engine.nonlinear.interpreter import VALUE, evaluate
from lagfilter.solver.engine.nonlinear.slopes import wrapped
from lagfilter.solver.engine.nonlinear.tables import (
    BASE,
    COLUMN_COUNT,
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
    SOURCES,
    STEP,
    UNCHECKED,
    WEIGHTED,
    WORST,
    WORST_AT,
    WORST_ROW,
    Linearising,
)
from lagfilter.solver.engine.program import (
    DATA,
    FIRST_ID,
    FIRST_TERM,
    LAST_TERM,
    MATRIX,
    NOISE,
    NONE,
    ROWS,
    WIDTH,
    Program,
)
from lagfilter.solver.jit import Floats, Ints, kernel

_EVERY, _GROWTH = 64, 1.5
"""A check costs as much as ten linearisations. So after a program's first operations it is made only on one
in so many, and when the variance of its first column has grown by this factor."""
_EXACT_SHARE = 0.01
"""A sensor with no noise is measured against this share of its change."""
_VALUES, _NOISES, _GAPS, _STRAIGHT, _CURVED, _MOST_NOISE = 0, 2, 3, 4, 5, 6
"""Rows of `outputs` during a check. At the mean: the values, and the noise that reads the state. The largest
found away from it: the gap, the linearisation's change, the equation's own change, and that noise."""
_ROUNDING = 1e-10
"""A gap, or what is left of a variance, below this share of the whole is only rounding."""
_KNOWN_SHARE = 1e-3
"""Where nothing at all would hide a gap, it is measured against this share of the equation's value."""
LARGEST = 1e6
"""The most that a finite curvature is reported as. Infinity means no value a deviation from the mean."""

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
    number = work.tables.equation[k]
    count, notes = work.tables.equations[number, COLUMN_COUNT], work.curvature[number]
    if count:
        variance, last = _covariance(spread, support[0], support[0]), notes[LAST_VARIANCE]
        notes[UNCHECKED] += 1
        if k < work.all_checked or notes[UNCHECKED] >= _EVERY or variance > _GROWTH * last:
            notes[UNCHECKED], notes[LAST_VARIANCE] = 0, variance
            _check(work, program, k, support[:count], spread)


@kernel()
def _check(work: Linearising, program: Program, k: int, support: Ints, spread: Spread) -> None:
    equation, notes = work.tables.equations[work.tables.equation[k]], work.curvature[work.tables.equation[k]]
    operation, record = program.structure.operations[k], work.tables.records[work.tables.record[k] :]
    rows, found = operation[ROWS], work.outputs
    _explore(work, equation, rows, _find_directions(work, equation, record, support, spread))
    for i in range(rows):
        if equation[ROLE] == READING and math.isnan(work.data[operation[DATA] + i]):
            continue
        gap = found[_GAPS, i] if found[_GAPS, i] > _ROUNDING * abs(found[_VALUES, i]) else 0.0
        # Where an equation saturates, its linearisation's change is a fiction, and must not hide the gap.
        change = min(found[_STRAIGHT, i], found[_CURVED, i])
        noise, least, most = (
            _noise(program, k, i, len(support), spread),
            found[_NOISES, i],
            found[_MOST_NOISE, i],
        )
        if equation[ROLE] == STEP:
            deviation = math.sqrt(max(_covariance(spread, support[i], support[i]), 0.0) + noise)
            # A fast state that follows others hardly changes along their spread, but is still pulled back.
            scale = max(change, -work.slopes[i, i] * deviation) + deviation / record[1]
            if deviation:
                # An intensity Q widens the deviation at the rate Q / (2 deviation).
                scale, gap = (
                    scale + work.square[1, i, i] / deviation,
                    max(gap, (most - least) / deviation / 2),
                )
        else:
            scale = math.sqrt(noise + (change * (1.0 if equation[ROLE] == MAP else _EXACT_SHARE)) ** 2)
            if abs(noise - least) <= _ROUNDING * noise:  # or else the row has a variance of its own
                gap = max(gap, math.sqrt(most) - math.sqrt(least))
        scale = scale or _KNOWN_SHARE * abs(found[_VALUES, i])
        ratio = min(gap / scale, LARGEST) if 0.0 < gap < math.inf else gap
        if ratio > notes[WORST]:
            notes[WORST], notes[WORST_AT], notes[WORST_ROW] = ratio, k, i


@kernel(inline=True)
def _explore(work: Linearising, equation: Ints, rows: int, directions: int) -> None:
    """Evaluate the equation a deviation away along the `directions`, and fill `outputs`."""
    registers, centre, base, found = work.registers, work.directions[DIRECTIONS], equation[BASE], work.outputs
    outputs, reads = work.tables.lists[equation[OUTPUTS] :], equation[READS]
    for i in range(rows):
        found[_VALUES, i] = registers[outputs[i], VALUE]
        found[_NOISES, i] = found[_MOST_NOISE, i] = _noise_from_state(work, equation, rows, i)
        found[_GAPS, i] = found[_STRAIGHT, i] = found[_CURVED, i] = 0.0
    for read in range(reads):
        centre[read] = registers[base + read, VALUE]
    # Both ways along each direction, each with the next, and all together. The sums show a product of
    # independent values.
    for trial in range(4 * directions - (0 if directions > 2 else 2)):
        first, last = (trial // 4, (trial + 2) // 4) if trial < 4 * directions - 2 else (0, directions - 1)
        share = (1.0 - 2 * (trial % 2)) / math.sqrt(last + 1 - first)
        for read in range(reads):
            registers[base + read, VALUE] = centre[read]
            for direction in range(first, last + 1):
                registers[base + read, VALUE] += share * work.directions[direction, read]
        evaluate(work.tables.code[equation[FIRST_CODE] : equation[LAST_CODE]], registers, equation[RESULTS])
        for i in range(rows):
            straight = 0.0
            for read in range(reads):
                straight += work.slopes[i, read] * (registers[base + read, VALUE] - centre[read])
            gap = wrapped(work, equation, i, registers[outputs[i], VALUE] - found[_VALUES, i] - straight)
            found[_GAPS, i] = max(found[_GAPS, i], abs(gap)) if math.isfinite(gap) else math.inf
            found[_STRAIGHT, i] = max(found[_STRAIGHT, i], abs(straight))
            if math.isfinite(gap):
                found[_CURVED, i] = max(found[_CURVED, i], abs(straight + gap))
            noise = _noise_from_state(work, equation, rows, i)
            if noise > found[_MOST_NOISE, i]:  # not `max`, since it may be NaN
                found[_MOST_NOISE, i] = noise


@kernel(inline=True)
def _noise_from_state(work: Linearising, equation: Ints, rows: int, i: int) -> float:
    """Row i's variance as the registers now have it; 0 unless the noise reads a state."""
    registers, sources, total = work.registers, equation[SOURCES], 0.0
    Q = work.tables.lists[equation[OUTPUTS] + rows :]
    G = Q[sources * (sources + i) :]
    for a in range(sources):
        for b in range(sources):
            total += registers[G[a], VALUE] * registers[Q[a * sources + b], VALUE] * registers[G[b], VALUE]
    return total


@kernel(inline=True)
def _noise(program: Program, k: int, i: int, columns: int, spread: Spread) -> float:
    """The variance of row i's noise, with that of any shared noise, which is the term after the `columns`."""
    structure, operation = program.structure, program.structure.operations[k]
    total = 0.0 if operation[NOISE] == NONE else program.pool[operation[NOISE] + i * operation[ROWS] + i]
    for term in structure.terms[operation[FIRST_TERM] + columns : operation[LAST_TERM]]:
        weights, slots = program.pool[term[MATRIX] + i * term[WIDTH] :], structure.slots[term[FIRST_ID] :]
        for a in range(term[WIDTH]):
            for b in range(term[WIDTH]):
                if weights[a] and weights[b]:
                    total += weights[a] * weights[b] * _covariance(spread, slots[a], slots[b])
    return max(float(total), 0.0)


@kernel(inline=True)
def _find_directions(work: Linearising, equation: Ints, record: Floats, support: Ints, spread: Spread) -> int:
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
