"""A program run on one random draw in place of a distribution."""

import math

import numpy as np

from lagfilter.solver.engine.gaussian import read
from lagfilter.solver.engine.halts import Overflow, require_finite
from lagfilter.solver.engine.program import (
    APPEND,
    DATA,
    EMIT,
    KIND,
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
    values: Floats, program: Program, random: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Run the program on one draw `values` [N] of the carried values, drawing each noise from `random`.

    Returns the values kept, the output with only its means filled, and the readings drawn [data_size].
    """
    require_finite(program)
    structure, operations = program.structure, program.structure.operations
    work, rows = np.zeros(structure.size), structure.most_rows
    work[: len(values)] = values
    normals = random.standard_normal(int(operations[operations[:, NOISE] != NONE, ROWS].sum()))
    output, drawn = np.zeros(program.structure.output_size), np.zeros(len(program.data))
    H, support = np.empty((rows, structure.most_columns)), np.empty(structure.most_columns, np.int64)
    stopped_at = _sample(
        work,
        program,
        normals,
        output,
        drawn,
        H,
        support,
        np.empty((rows, rows)),
        np.zeros(rows),
    )
    if stopped_at != NONE:
        raise Overflow(stopped_at)
    return work[structure.slots[structure.kept]], output, drawn


@kernel()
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
) -> int:
    """Returns the operation at which a value overflowed, or NONE."""
    used, factored = 0, NONE
    for k in range(len(program.structure.operations)):
        operation = program.structure.operations[k]
        rows, at, noise = operation[ROWS], operation[DATA], operation[NOISE]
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
                drawn[at + i] = value
                continue
            values[program.structure.slots[operation[TARGET] + i]] = value = value + (
                0.0 if at == NONE else program.data[at + i]
            )
            if not math.isfinite(value):
                return k
        used += 0 if noise == NONE else rows
    return NONE
