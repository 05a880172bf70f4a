"""A program run on one random draw in place of a distribution."""

import math

import numpy as np

from lagfilter.solver.engine.gaussian import read
from lagfilter.solver.engine.halts import OutOfDomain, Overflow, require_finite
from lagfilter.solver.engine.nonlinear.bias import Bias, note_step
from lagfilter.solver.engine.nonlinear.linearise import column_slots, linearise
from lagfilter.solver.engine.nonlinear.tables import ROLE, STEP, Linearising, NonlinearTables, linearising
from lagfilter.solver.engine.program import (
    APPEND,
    DATA,
    EMIT,
    FIRST_TERM,
    KIND,
    MATRIX,
    NOISE,
    NONE,
    ROWS,
    TARGET,
    Program,
    gather,
)
from lagfilter.solver.engine.rows import noise_root
from lagfilter.solver.jit import Floats, Ints, kernel


def run_sample(
    values: Floats, program: Program, tables: NonlinearTables | None, random: np.random.Generator, bias: Bias
) -> tuple[Floats, Floats, Floats]:
    """Run the program on one draw `values` [N] of the carried values, drawing each noise from `random`.

    Returns the values kept, the output with only its means filled, and the readings drawn [data_size].
    The steps of a nonlinear `delay` model are added to `bias`, unless that has no states.
    """
    require_finite(program)
    program, nonlinear = (program, None) if tables is None else linearising(program, tables)
    structure, operations = program.structure, program.structure.operations
    work, rows = np.zeros(structure.size), structure.most_rows
    work[: len(values)] = values
    normals = random.standard_normal(int(operations[operations[:, NOISE] != NONE, ROWS].sum()))
    output, drawn = np.zeros(program.structure.output_size), np.zeros(len(program.data))
    H, support = np.empty((rows, structure.most_columns)), np.empty(structure.most_columns, np.int64)
    stopped_at, linearised = _sample(
        work,
        program,
        normals,
        output,
        drawn,
        H,
        support,
        np.empty((rows, rows)),
        np.zeros(rows),
        nonlinear,
        bias,
    )
    if not linearised and nonlinear is not None:
        raise OutOfDomain(stopped_at, nonlinear.registers)
    if stopped_at != NONE:
        raise Overflow(stopped_at)
    return work[structure.slots[structure.kept]], output, drawn


@kernel(flushes=True)
def _sample(
    values: Floats,
    program: Program,
    normals: Floats,
    output: Floats,
    drawn: Floats,
    H: Floats,
    support: Ints,
    G: Floats,
    unused: Floats,
    nonlinear: Linearising | None,
    bias: Bias,
) -> tuple[int, bool]:
    """Returns the operation that failed, or NONE; and False if it failed because it had no linearisation."""
    used, factored = 0, NONE
    for k in range(len(program.structure.operations)):
        operation = program.structure.operations[k]
        rows, at, noise = operation[ROWS], operation[DATA], operation[NOISE]
        if nonlinear is not None and nonlinear.tables.equation[k] != NONE:
            columns = column_slots(nonlinear, program, k, support)
            if not linearise(nonlinear, program, k, values, support, values[:0]):
                return k, False
            for i in range(0 if operation[KIND] == APPEND else rows):
                # A reading is the equation's own value, and no linear part is to be added to it.
                drawn[at + i] = 0.0 if math.isnan(program.data[at + i]) else nonlinear.outputs[0, i]
                for c in range(columns):
                    nonlinear.pool[program.structure.terms[operation[FIRST_TERM] + c, MATRIX] + i] = 0.0
        count = gather(program, k, H, support)
        if operation[KIND] == EMIT:
            for i in range(count):
                output[operation[TARGET] + i] = values[support[i]]
            continue
        if noise != NONE and noise != factored:
            noise_root(program, k, G, unused)
            factored = noise
        for i in range(rows):
            value = read(H[i], support, count, values)
            for j in range(0 if noise == NONE else rows):
                value += G[j, i] * normals[used + j]
            if operation[KIND] != APPEND:
                drawn[at + i] += value
                continue
            values[program.structure.slots[operation[TARGET] + i]] = value = value + (
                0.0 if at == NONE else program.data[at + i]
            )
            if not math.isfinite(value):
                return k, True
            if nonlinear is not None:
                nonlinear.outputs[1, i] = value  # a spare row by now, which collects the step's end
        if nonlinear is not None and len(bias.slopes_squared) and nonlinear.tables.equation[k] != NONE:
            equation = nonlinear.tables.equations[nonlinear.tables.equation[k]]
            if equation[ROLE] == STEP:
                note_step(bias, nonlinear, equation, nonlinear.outputs[1, :rows])
        used += 0 if noise == NONE else rows
    return NONE, True
