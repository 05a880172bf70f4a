"""Fill in a nonlinear operation's numbers from the means of the values that it reads."""

import math

import numpy as np

from lagfilter.solver.engine.halts import OutOfDomain
from lagfilter.solver.engine.nonlinear.interpreter import VALUE
from lagfilter.solver.engine.nonlinear.slopes import find_slopes, wrapped, write_noise
from lagfilter.solver.engine.nonlinear.step import linearise_step
from lagfilter.solver.engine.nonlinear.tables import (
    BASE,
    COLUMN_COUNT,
    COLUMNS,
    KNOWNS,
    OWN_NOISE,
    READING,
    READS,
    ROLE,
    SOURCES,
    STEP,
    WEIGHTED,
    Linearising,
    NonlinearTables,
    linearising,
)
from lagfilter.solver.engine.program import (
    DATA,
    FIRST_ID,
    FIRST_TERM,
    MATRIX,
    NOISE,
    NONE,
    ROWS,
    TARGET,
    Program,
)
from lagfilter.solver.jit import Floats, Ints, kernel


@kernel(inline=True)
def column_slots(work: Linearising, program: Program, k: int, support: Ints) -> int:
    """Write the slots of nonlinear operation k's columns into `support`. Returns how many."""
    operation, structure = program.structure.operations[k], program.structure
    count = work.tables.equations[work.tables.equation[k], COLUMN_COUNT]
    for c in range(count):
        support[c] = structure.slots[structure.terms[operation[FIRST_TERM] + c, FIRST_ID]]
    return int(count)


@kernel(inline=True)
def linearise(work: Linearising, program: Program, k: int, means: Floats, support: Ints, end: Floats) -> bool:
    """Write operation k's numbers, for columns whose means are `means[support]`. False outside the domain.

    `end` is the state at the end of a step, where a path gives it; otherwise it is empty.
    """
    operation, equation = program.structure.operations[k], work.tables.equations[work.tables.equation[k]]
    count, record = equation[COLUMN_COUNT], work.tables.records[work.tables.record[k] :]
    first = program.structure.terms[operation[FIRST_TERM], MATRIX] if count else 0
    values, any_wanted = work.data[operation[DATA] : operation[DATA] + operation[ROWS]], False
    for i in range(len(values)):
        work.wanted[i] = equation[ROLE] != READING or not math.isnan(values[i])
        any_wanted |= work.wanted[i]
    if equation[ROLE] == STEP:
        return linearise_step(work, equation, operation, record, first, means, support[:count], end)
    registers, base, reads, rows = work.registers, equation[BASE], equation[READS], operation[ROWS]
    read_of, weights, weighted = (
        work.tables.lists[equation[COLUMNS] :],
        record[equation[KNOWNS] :],
        equation[WEIGHTED],
    )
    for read in range(reads):
        registers[base + read, VALUE] = 0.0 if weighted else means[support[read]]
    for c in range(count if weighted else 0):
        registers[base + read_of[c], VALUE] += weights[c] * means[support[c]]
    for known in range(equation[KNOWNS]):
        registers[base + reads + known, VALUE] = record[known]
    if not any_wanted:
        return True
    if not find_slopes(work, equation, rows, record[:0]):
        return False
    for i in range(rows):
        linear = 0.0
        for read in range(reads):
            linear += work.slopes[i, read] * registers[base + read, VALUE]
        for c in range(count):
            work.pool[first + c * rows + i] = work.slopes[i, read_of[c]] * (weights[c] if weighted else 1.0)
        if equation[ROLE] == READING:
            values[i] = linear + wrapped(work, equation, i, values[i] - work.outputs[0, i])
        else:
            values[i] = work.outputs[0, i] - linear
    return not equation[SOURCES] or _noise_beside_own(work, equation, rows, operation[NOISE])


@kernel(inline=True)
def _noise_beside_own(work: Linearising, equation: Ints, rows: int, place: int) -> bool:
    """A sensor's channel with a variance of its own keeps it, and is independent of the others."""
    noise, own = work.pool[place : place + rows * rows], work.outputs[2]
    for i in range(rows):
        own[i] = noise[i * rows + i] if equation[ROLE] == READING else OWN_NOISE
        work.wanted[i] &= own[i] == OWN_NOISE
    fine = write_noise(work, equation, rows, noise)
    for i in range(rows):
        if own[i] != OWN_NOISE:
            noise[i * rows + i] = own[i]
    return fine


def along_path(program: Program, tables: NonlinearTables, values: Floats) -> Program:
    """The linear program that has every equation linearised about these `values`, which are by id."""
    own, work = linearising(program, tables)
    stopped_at = _along_path(work, own, values, np.empty(program.structure.most_columns, np.int64))
    if stopped_at != NONE:
        raise OutOfDomain(stopped_at, work.registers)
    return own


@kernel()
def _along_path(work: Linearising, program: Program, values: Floats, ids: Ints) -> int:
    for k in range(len(program.structure.operations)):
        operation = program.structure.operations[k]
        if work.tables.equation[k] != NONE:
            for c in range(work.tables.equations[work.tables.equation[k], COLUMN_COUNT]):
                ids[c] = program.structure.terms[operation[FIRST_TERM] + c, FIRST_ID]
            if not linearise(work, program, k, values, ids, values[max(operation[TARGET], 0) :]):
                return k
    return NONE
