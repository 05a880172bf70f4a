"""What a program needs beside its structure and numbers for some of its operations to be nonlinear.

Such an operation's first terms are its *columns*: one id each, with their matrices side by side in the pool.
Any further term is an ordinary one, and reads noise that is shared with another equation. An equation's
*reads* are the values of states that it uses, each a weighted sum of columns. Its *knowns* are the parts that
depend on time and inputs but on no state. Its registers hold the reads, then the knowns, the constants, and
the instructions' results.
"""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine import blas
from lagfilter.solver.engine.lanes import aligned_zeros
from lagfilter.solver.engine.program import Program, filled
from lagfilter.solver.engine.vectors import LANES
from lagfilter.solver.jit import Flags, Floats, Ints

MAP, READING, STEP = range(3)
"""What an equation gives: a discrete model's next state, a sensor's signal, or a continuous model's rates."""
ROLE, BASE, READS, KNOWNS, RESULTS, FIRST_CODE, LAST_CODE = range(7)
"""An equation's fields: its role, its first register, how many reads and knowns it has, the register of its
first result, and its span of the code."""
OUTPUTS, SOURCES, COLUMNS, STATES, WEIGHTED, WRAP, COLUMN_COUNT, WARY = range(7, 15)
"""More fields. OUTPUTS is a place in `lists`, of the registers of each row, and if the noise reads a state,
of Q [SOURCES, SOURCES] and G [rows, SOURCES]. COLUMNS is that of each column's read, and STATES that of each
read's state. Unless WEIGHTED, column c is read c itself. WRAP is the register of the first row's period.
WARY is whether its steps add what they may have `overlooked`."""
FIELDS = 15
OWN_NOISE = -1.0
"""Where a sensor's noise reads a state, the pool holds the row's own variances at first, or this for none."""


class NonlinearTables(NamedTuple):
    """For a program of K operations, which evaluate E equations."""

    equation: Ints  # [K]: each operation's, or NONE
    record: Ints  # [K]: where each operation's record begins
    # A record holds the knowns, and if WEIGHTED the columns' weights. A STEP's holds its length and the time
    # since the last reading; the levels and the slopes of the knowns; those of the columns' weights; and
    # those of each read's weight on the step's own end. See `plan.weights` for levels and slopes.
    records: Floats
    equations: Ints  # [E, FIELDS]
    code: Ints  # [I, 3]
    lists: Ints
    constants: Floats  # by register; zero for the others


class Linearising(NamedTuple):
    """The working memory of one run."""

    tables: NonlinearTables
    pool: Floats  # the memory of the run's own program, to write in
    data: Floats
    registers: Floats  # [registers, 3]
    ranges: Floats  # [registers, 3]: see `overlooked`
    wanted: Flags  # [rows]: which outputs are used; a missing channel may have no value
    chained: Floats  # [registers, LANES]: the slopes of some outputs in each register
    slopes: Floats  # [rows, reads]: of each output in each read
    outputs: Floats  # [7, rows]: the values, their slopes in time, and spare rows
    means: Floats  # by slot, for an engine that does not hold them so
    square: Floats  # [3, n, n]: a step's drift, noise intensity, and a matrix to solve with
    flowed: Floats  # [4, 1, n, n]: its flow
    spare: Floats  # [4, n, n]
    lent: blas.Scratch
    directions: Floats  # [most, reads]: for `curvature`
    curvature: Floats  # [E, CURVATURE_FIELDS]: see `curvature`
    all_checked: int  # the curvature is checked at every one of so many first operations


DIRECTIONS = 6
"""How many directions the check of curvature tries, at most."""
WORST, WORST_AT, WORST_ROW, UNCHECKED, LAST_VARIANCE = range(5)
"""For each equation: the worst curvature found, at which operation and row; how many operations have gone by
since the last check, and a variance then."""


_FIRST_CHECKED = 256
"""So many operations are all of a small job or of a stream's update, and show a long job's start."""


def linearising(
    program: Program, tables: NonlinearTables, *, under_way: bool = False
) -> tuple[Program, Linearising]:
    """A copy of the program whose numbers a run can fill in, and the memory for doing so.

    `under_way` says that the run has already used readings.
    """
    midway = under_way and len(program.structure.operations) > 10 * _FIRST_CHECKED
    structure, pool, data = program.structure, program.pool.copy(), program.data.copy()
    rows, reads, size = structure.most_rows, int(tables.equations[:, READS].max()), structure.node_width
    registers = np.zeros((len(tables.constants), 3))
    registers[:, 0] = tables.constants
    return filled(structure, pool, data), Linearising(
        tables,
        pool,
        data,
        registers,
        tables.constants[:, None] * [1.0, 1.0, 0.0],
        np.ones(rows, bool),
        aligned_zeros(len(registers), LANES),
        np.zeros((rows, reads)),
        np.zeros((7, rows)),
        np.zeros(structure.size),
        np.zeros((3, size, size)),
        np.zeros((4, 1, size, size)),
        np.zeros((4, size, size)),
        blas.scratch(),
        np.zeros((DIRECTIONS + 1, reads)),
        np.zeros((len(tables.equations), 5)),
        0 if midway else _FIRST_CHECKED,
    )
