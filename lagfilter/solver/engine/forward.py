"""The filter: a program run forwards on a Gaussian."""

from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from lagfilter.solver.engine import one_vector
from lagfilter.solver.engine.append import append
from lagfilter.solver.engine.gaussian import (
    FOLDED_AT,
    LAST_EXACT,
    LOSS_UNLESS_KNOWN,
    PENDING,
    RANK,
    STOPPED_AT,
    TAPED,
    TAPED_ROWS,
    TOP,
    USED_READINGS,
    Gaussian,
    Work,
    flush,
    note_ratio,
    pack,
    unpack,
)
from lagfilter.solver.engine.halts import Contradiction, OutOfDomain, Overflow, require_finite
from lagfilter.solver.engine.lanes import add_scaled, set_scaled
from lagfilter.solver.engine.nonlinear.curvature import check_curvature
from lagfilter.solver.engine.nonlinear.linearise import column_slots, linearise
from lagfilter.solver.engine.nonlinear.tables import Linearising, NonlinearTables, linearising
from lagfilter.solver.engine.observe import observe
from lagfilter.solver.engine.program import (
    APPEND,
    EMIT,
    KIND,
    NONE,
    OBSERVE,
    TARGET,
    Program,
    gather,
)
from lagfilter.solver.engine.tape import EMITTED, READINGS, Tape, blank_tape
from lagfilter.solver.jit import Floats, kernel


@dataclass(frozen=True)
class Pass:
    """What running one program gave."""

    program: Program
    gaussian: Gaussian  # after the last operation
    output: Floats  # [output_size]: each emit's mean and then its covariance
    report: Floats  # [4, data_size]; see `observe.INNOVATIONS`
    tape: Tape
    last_exact: int  # the last operation that learned from an exact reading
    folded_at: int  # the operation after which the prior's factor joined P
    folded: Floats  # the factor at that moment
    worst: Floats  # how much rounding there may be; see `gaussian.LOSS`
    curvature: Floats | None  # of the nonlinear equations, if there are any; see `nonlinear.curvature`

    @property
    def nbytes(self) -> int:
        """The memory that keeping it for a backward pass takes."""
        arrays = (*self.tape[:5], self.report, *self.program.structure[:6], self.program.pool)
        return sum(array.nbytes for array in arrays)


def run_forward(
    gaussian: Gaussian,
    program: Program,
    tables: NonlinearTables | None = None,
    *,
    gains: bool = False,
    emitted: bool = False,
) -> Pass:
    """Run the program on the Gaussian. Raises Overflow or Contradiction if it cannot finish.

    `gains` tapes each reading's gain, for the steady state. `emitted` also tapes the emitted values' rows of
    P and columns of D, for the smoother. The output then leaves out the factor's part, which the backward
    pass adds.
    """
    require_finite(program)
    under_way = bool(gaussian.totals[USED_READINGS])
    program, nonlinear = (
        (program, None) if tables is None else linearising(program, tables, under_way=under_way)
    )
    work = unpack(gaussian, program.structure)
    tape = blank_tape(program.structure, len(gaussian.factor), gains=gains or emitted, rows=emitted)
    output, report = np.empty(program.structure.output_size), np.full((4, len(program.data)), np.nan)
    if not _forward(work, program, tape, output, report, nonlinear) and nonlinear is not None:
        raise OutOfDomain(int(work.counts[STOPPED_AT]), nonlinear.registers)
    stopped_at, last_exact, folded_at = itemgetter(STOPPED_AT, LAST_EXACT, FOLDED_AT)(work.counts.tolist())
    if stopped_at >= 0:
        observing = program.structure.operations[stopped_at, KIND] == OBSERVE
        raise Contradiction(stopped_at, last_exact) if observing else Overflow(stopped_at)
    after = pack(work, program.structure)
    return Pass(
        program,
        after,
        output,
        report,
        tape,
        last_exact,
        folded_at,
        work.D.copy(),
        work.worst,
        nonlinear and nonlinear.curvature,
    )


@kernel(flushes=True)
def _forward(
    work: Work, program: Program, tape: Tape, output: Floats, report: Floats, nonlinear: Linearising | None
) -> bool:
    """Run to the end, or note the operation that fails. False if that is one which could not be linearised.

    Numba compiles it apart for a `nonlinear` of None, without the code for that.
    """
    for k in range(len(program.structure.operations)):
        if nonlinear is not None and nonlinear.tables.equation[k] != NONE:
            column_slots(nonlinear, program, k, work.support)
            if not linearise(nonlinear, program, k, work.mean, work.support, work.mean[:0]):
                work.counts[STOPPED_AT] = k
                return False
            spread = work.P, work.U[: work.counts[PENDING]], work.D[: work.counts[RANK]]
            check_curvature(nonlinear, program, k, work.support, spread)
        count = gather(program, k, work.H, work.support)
        kind, fine = program.structure.operations[k, KIND], True
        small = nonlinear is not None and kind != EMIT and one_vector.suits(work, program, tape, k)
        if kind == APPEND:
            if nonlinear is not None and small and nonlinear.tables.equation[k] != NONE:
                fine = one_vector.append_node(work, program, k, count)
            else:
                fine = append(work, program, k, count)
        elif kind == OBSERVE:
            if not (
                nonlinear is not None
                and small
                and one_vector.observe_plainly(work, program, report, k, count)
            ):
                fine = observe(work, program, tape, report, k, count)
        else:
            if (
                tape.has_rows
                and k + 2 < len(program.structure.operations)
                and program.structure.operations[k + 2, KIND] == EMIT
            ):
                flush(work)  # many rows of P are about to be read
            _emit(work, tape, output[program.structure.operations[k, TARGET] :], count)
        if not fine:
            work.counts[STOPPED_AT] = k
            return True
        if tape.has_gains:
            tape.starts[READINGS, k + 1] = work.counts[TAPED]
            tape.starts[EMITTED, k + 1] = work.counts[TAPED_ROWS]
    flush(work)
    return True


@kernel(inline=True)
def _emit(work: Work, tape: Tape, output: Floats, count: int) -> None:
    """Write the mean [count] and then the covariance [count, count] of the gathered slots to `output`."""
    rank, pending = 0 if tape.has_rows else work.counts[RANK], work.counts[PENDING]
    for i in range(count):
        a = work.support[i]
        output[i] = work.mean[a]
        for j in range(i + 1):
            b = work.support[j]
            value = work.P[a, b]
            for row in range(pending):
                value -= work.U[row, a] * work.U[row, b]
            for row in range(rank):
                value += work.D[row, a] * work.D[row, b]
            output[count * (1 + i) + j] = output[count * (1 + j) + i] = value
        variance = output[count * (1 + i) + i]
        for row in range(rank, work.counts[RANK]):
            variance += work.D[row, a] ** 2
        note_ratio(work.worst, LOSS_UNLESS_KNOWN, work.rounding[0, a] + work.rounding[1, a], variance)
    if tape.has_rows:
        _record_rows(work, tape, count)
    else:
        clear_negative(output, count)


@kernel()
def _record_rows(work: Work, tape: Tape, count: int) -> None:
    """Tape the emitted values' rows of P and columns of D."""
    top = work.counts[TOP]
    for i in range(count):
        slot, at = work.support[i], work.counts[TAPED_ROWS] + i
        set_scaled(tape.rows[at], 1.0, work.P[slot], top)
        for j in range(work.counts[PENDING]):
            add_scaled(tape.rows[at], -work.U[j, slot], work.U[j], top)
        for j in range(work.counts[RANK]):
            tape.columns[at, j] = work.D[j, slot]
    work.counts[TAPED_ROWS] += count


@kernel(inline=True)
def clear_negative(output: Floats, count: int) -> None:
    """In one emit's `output`, zero the row and column of any variance that rounding took below zero.

    The caller has noted such a variance as an infinite loss of digits. So this output is used only if exact
    readings can have made the value known.
    """
    for i in range(count):
        if output[count * (1 + i) + i] < 0.0:
            for j in range(count):
                output[count * (1 + i) + j] = output[count * (1 + j) + i] = 0.0
