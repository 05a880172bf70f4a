"""One step of a nonlinear `delay` model: the exact flow of its equations linearised at mid-step.

That is second order in mean and covariance, and since the undelayed part is inside an exponential, a stiff
mode does not limit the step. The state at mid-step is predicted by half a linearly implicit Euler step, or
taken from the smoother's path.
"""

from lagfilter.solver.engine.flow import flow_into
from lagfilter.solver.engine.nonlinear.interpreter import VALUE
from lagfilter.solver.engine.nonlinear.overlooked import add_overlooked, set_range
from lagfilter.solver.engine.nonlinear.slopes import find_slopes, write_noise
from lagfilter.solver.engine.nonlinear.tables import (
    BASE,
    COLUMNS,
    KNOWNS,
    READS,
    SOURCES,
    STATES,
    WARY,
    Linearising,
)
from lagfilter.solver.engine.program import DATA, NOISE, ROWS
from lagfilter.solver.jit import Floats, Ints, kernel

_LEAST_DIVISOR = 0.5
"""The implicit half step is trusted to lengthen the explicit one by up to the inverse of this."""


@kernel()
def linearise_step(
    work: Linearising,
    equation: Ints,
    operation: Ints,
    record: Floats,
    first: int,
    means: Floats,
    support: Ints,
    end: Floats,
) -> bool:
    """As `linearise`. The first n columns and reads are the state at the start; `first` is their place."""
    n, count, knowns, reads = operation[ROWS], len(support), equation[KNOWNS], equation[READS]
    length, changes, moved = record[0], record[2 + knowns : 2 + 2 * knowns], work.outputs[2]
    weights, on_end = record[2 + 2 * knowns :], record[2 + 2 * (knowns + count) :]
    for known in range(knowns):
        work.registers[equation[BASE] + reads + known, VALUE] = record[2 + known]
    for i in range(n):
        moved[i] = (end[i] - means[support[i]]) / 2 if len(end) else 0.0
    if not len(end):
        _load_reads(work, equation, n, weights, on_end, means, support)
        if not find_slopes(work, equation, n, changes[:0]):
            return False
        for i in range(n):
            moved[i] = length / 2 * work.outputs[0, i]
            for j in range(n):
                work.square[2, i, j] = (i == j) - length / 2 * work.slopes[i, j]
        _predict(work.square[2], work.outputs[3], moved)
    _load_reads(work, equation, n, weights, on_end, means, support)
    noise = work.pool[operation[NOISE] : operation[NOISE] + n * n]
    if not find_slopes(work, equation, n, changes) or (
        equation[SOURCES] and not write_noise(work, equation, n, noise)
    ):
        return False
    if equation[WARY]:
        _set_ranges(work, equation, n, changes, weights[count:], on_end[reads:], means, support)
        add_overlooked(work, equation, n)
    for i in range(n):
        for read in range(reads):
            work.outputs[0, i] -= work.slopes[i, read] * work.registers[equation[BASE] + read, VALUE]
        for j in range(n):
            work.square[0, i, j], work.square[1, i, j] = work.slopes[i, j], noise[i * n + j]
    flow_into(work.square[:1], work.square[1:2], record[:1], work.flowed, work.spare, work.lent)
    known_part, columns = (
        work.data[operation[DATA] : operation[DATA] + n],
        work.pool[first : first + count * n],
    )
    if _write_step(work, equation, weights, on_end, columns, known_part, noise):
        _solve_for_end(work, columns, known_part, noise)
    return True


@kernel(inline=True)
def _predict(matrix: Floats, pivots: Floats, moved: Floats) -> None:
    """Turn an explicit half step into an implicit one, or into none where the state grows too fast for that.

    There `matrix` nears or passes a singular one, and would carry the state through infinity and back.
    """
    least = determinant = 1.0
    for i in range(len(matrix)):
        least = min(least, matrix[i, i])
    _factor(matrix, pivots)
    for i in range(len(matrix)):
        determinant *= matrix[i, i] if pivots[i] == i else -matrix[i, i]
    if least > _LEAST_DIVISOR and determinant > _LEAST_DIVISOR:
        _solve(matrix, pivots, moved, 1)
    else:
        moved[: len(matrix)] = 0.0


@kernel(inline=True)
def _load_reads(
    work: Linearising, equation: Ints, n: int, weights: Floats, on_end: Floats, means: Floats, support: Ints
) -> None:
    """The reads at mid-step, for a state that has moved by `outputs[2]` until then and as far again after."""
    registers, base, moved, lists = work.registers, equation[BASE], work.outputs[2], work.tables.lists
    for read in range(equation[READS]):
        state = lists[equation[STATES] + read]
        start = means[support[state]]
        registers[base + read, VALUE] = (
            start + moved[state] if read < n else on_end[read] * (start + 2 * moved[state])
        )
    for c in range(n, len(support)):
        registers[base + lists[equation[COLUMNS] + c], VALUE] += weights[c] * means[support[c]]


@kernel(inline=True)
def _set_ranges(
    work: Linearising,
    equation: Ints,
    n: int,
    changes: Floats,
    slopes: Floats,
    on_end: Floats,
    means: Floats,
    support: Ints,
) -> None:
    """How far each read and known moves in the step. `slopes` and `on_end` are those of the weights."""
    base, reads, moved, lists, c = equation[BASE], equation[READS], work.outputs[2], work.tables.lists, n
    for read in range(reads):
        state = lists[equation[STATES] + read]
        change = moved[state] if read < n else on_end[read] * (means[support[state]] + 2 * moved[state])
        while c < len(support) and lists[equation[COLUMNS] + c] == read:
            change, c = change + slopes[c] * means[support[c]], c + 1
        set_range(work, base + read, change)
    for known in range(len(changes)):
        set_range(work, base + reads + known, changes[known])


@kernel(inline=True)
def _write_step(
    work: Linearising,
    equation: Ints,
    weights: Floats,
    on_end: Floats,
    columns: Floats,
    known: Floats,
    noise: Floats,
) -> bool:
    """Write the flow as an append. Returns whether it reads its own end, through I − `square[2]`."""
    n, reads, lists = len(known), equation[READS], work.tables.lists
    transition, level, slope, count = (
        work.flowed[0, 0],
        work.flowed[1, 0],
        work.flowed[2, 0],
        len(columns) // n,
    )
    implicit = False
    for i in range(n):
        known[i] = 0.0
        for j in range(n):
            known[i] += level[i, j] * work.outputs[0, j] + slope[i, j] * work.outputs[1, j]
            columns[j * n + i], noise[i * n + j] = transition[i, j], work.flowed[3, 0, i, j]
            work.square[2, i, j] = i == j
        c = n
        for read in range(n, reads):
            by_level = by_slope = 0.0
            for j in range(n):
                by_level += level[i, j] * work.slopes[j, read]
                by_slope += slope[i, j] * work.slopes[j, read]
            while c < count and lists[equation[COLUMNS] + c] == read:
                columns[c * n + i] = by_level * weights[c] + by_slope * weights[count + c]
                c += 1
            own = by_level * on_end[read] + by_slope * on_end[reads + read]
            work.square[2, i, lists[equation[STATES] + read]] -= own
            implicit |= own != 0.0
    return implicit


@kernel(inline=True)
def _solve_for_end(work: Linearising, columns: Floats, known: Floats, noise: Floats) -> None:
    """A delay shorter than the step reads the node being made: solve for it."""
    n, matrix, pivots = len(known), work.square[2], work.outputs[3]
    _factor(matrix, pivots)
    _solve(matrix, pivots, known, 1)
    for c in range(len(columns) // n):
        _solve(matrix, pivots, columns[c * n :], 1)
    for i in range(n):
        _solve(matrix, pivots, noise[i * n :], 1)
    for j in range(n):
        _solve(matrix, pivots, noise[j:], n)


@kernel()
def _factor(matrix: Floats, pivots: Floats) -> None:
    """LU in place, with partial pivoting. A singular matrix ends as an overflow in the engine."""
    n = len(matrix)
    for column in range(n):
        pivot = column
        for row in range(column + 1, n):
            pivot = row if abs(matrix[row, column]) > abs(matrix[pivot, column]) else pivot
        pivots[column] = pivot
        for j in range(n):
            matrix[column, j], matrix[pivot, j] = matrix[pivot, j], matrix[column, j]
        for row in range(column + 1, n):
            matrix[row, column] /= matrix[column, column]
            for j in range(column + 1, n):
                matrix[row, j] -= matrix[row, column] * matrix[column, j]


@kernel()
def _solve(factored: Floats, pivots: Floats, x: Floats, stride: int) -> None:
    """Solve in place, for a right side whose entries are `stride` apart."""
    n = len(factored)
    for i in range(n):
        other = int(pivots[i]) * stride
        x[i * stride], x[other] = x[other], x[i * stride]
    for i in range(n):
        for j in range(i):
            x[i * stride] -= factored[i, j] * x[j * stride]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            x[i * stride] -= factored[i, j] * x[j * stride]
        x[i * stride] /= factored[i, i]
