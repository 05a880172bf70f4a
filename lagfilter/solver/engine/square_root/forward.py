"""The square-root filter: a program run forwards on a factor."""

from dataclasses import dataclass

import numpy as np

from lagfilter.solver.engine.halts import Contradiction, OutOfDomain, Overflow, require_finite
from lagfilter.solver.engine.layout import freed_slots
from lagfilter.solver.engine.nonlinear.curvature import check_curvature
from lagfilter.solver.engine.nonlinear.linearise import column_slots, linearise
from lagfilter.solver.engine.nonlinear.tables import Linearising, NonlinearTables, linearising
from lagfilter.solver.engine.program import (
    APPEND,
    GATE,
    KIND,
    NONE,
    OBSERVE,
    TARGET,
    Program,
    Structure,
    gather,
)
from lagfilter.solver.engine.square_root.factored import Factored
from lagfilter.solver.engine.square_root.operations import RootWork, append, emit, observe
from lagfilter.solver.engine.square_root.rotations import FactorRows, blank_rows
from lagfilter.solver.jit import Flags, Floats, Ints, kernel

_FINE, _FAILED, _NO_VALUE = range(3)


@dataclass(frozen=True)
class RootPass:
    """What running one program gave."""

    gaussian: Factored
    output: Floats
    report: Floats  # as the usual engine's
    last_exact: int  # the last operation that learned from an exact reading
    loss: float  # the LOSS that the usual engine would have had
    record: Floats  # [lines, 4]: the rotations, if the run was `recorded`
    rows_before: int  # how many rows the factor came in with; they took the first places
    rows_after: Flags  # which rows are those of `gaussian`
    most_values: int  # in one operation
    curvature: Floats | None  # as the usual engine's

    @property
    def nbytes(self) -> int:
        """The memory that keeping it for a backward pass takes."""
        return self.record.nbytes + self.report.nbytes


def run_root_forward(
    gaussian: Factored, program: Program, tables: NonlinearTables | None = None, *, recorded: bool = False
) -> RootPass:
    """Run the program. If it is `recorded`, the output's covariances are left to the backward pass."""
    require_finite(program)
    program, nonlinear = (program, None) if tables is None else linearising(program, tables)
    structure = program.structure
    rank, carried = gaussian.factor.shape
    # Twice the rows that are needed, so that making the factor triangular takes O(N²) for each new row.
    room = max(2 * structure.size, rank) + structure.most_rows
    most_lines = (structure.size + 2 * structure.most_rows + 2) * (room + 3)  # that one operation can write
    rows = blank_rows(room, structure.size, 2 * most_lines if recorded else 0)
    rows.D[:rank, :carried], rows.shift[:rank], rows.used[:rank] = gaussian.factor, gaussian.shift, True
    work = _work(gaussian, structure, rows)
    freed, from_here, idle = freed_slots(structure)
    rows.D[:, idle] = 0.0
    output, report = np.zeros(structure.output_size), np.full((4, len(program.data)), np.nan)
    k = 0
    while k < len(structure.operations):
        k, stop = _forward(rows, work, program, freed, from_here, output, report, k, most_lines, nonlinear)
        if stop == _NO_VALUE and nonlinear is not None:
            raise OutOfDomain(k, nonlinear.registers)
        if stop == _FAILED:
            observing = structure.operations[k, KIND] == OBSERVE
            raise Contradiction(k, int(work.last_exact[0])) if observing else Overflow(k)
        if k < len(structure.operations):
            rows = rows._replace(record=np.concatenate([rows.record, np.empty_like(rows.record)]))
    kept, used = structure.slots[structure.kept], rows.used
    factor = rows.D[used].take(kept, axis=1)
    after = Factored(work.base[kept], factor, rows.shift[used], work.totals, gaussian.least, work.lowest)
    last_exact, loss, record = int(work.last_exact[0]), float(work.worst[0]), rows.record[: rows.lines[0]]
    return RootPass(
        after,
        output,
        report,
        last_exact,
        loss,
        record.copy(),
        rank,
        used,
        structure.most_rows,
        nonlinear and nonlinear.curvature,
    )


def _work(gaussian: Factored, structure: Structure, rows: FactorRows) -> RootWork:
    (room, width), size = rows.D.shape, structure.most_rows
    base = np.zeros(width)
    base[: len(gaussian.base)] = gaussian.base
    gated = (structure.operations[structure.operations[:, KIND] == OBSERVE, GATE] != NONE).any()
    return RootWork(
        base,
        gaussian.totals.copy(),
        gaussian.lowest.copy(),
        np.full(len(gaussian.least), np.inf),
        (rows.D**2).sum(axis=0),
        np.zeros(1),
        np.array([NONE]),
        np.empty((size, structure.most_columns)),
        np.empty(structure.most_columns, np.int64),
        np.empty((size, size)),
        np.zeros(size),
        np.zeros((room + 2, max(room, width)) if gated else (0, 0)),
    )


@kernel(flushes=True)
def _forward(
    rows: FactorRows,
    work: RootWork,
    program: Program,
    freed: Ints,
    from_here: Ints,
    output: Floats,
    report: Floats,
    first: int,
    most_lines: int,
    nonlinear: Linearising | None,
) -> tuple[int, int]:
    """Run from operation `first` to the end, a full record or a failure. Returns where, and why."""
    for k in range(first, len(program.structure.operations)):
        if 0 < len(rows.record) < rows.lines[0] + most_lines:
            return k, _FINE
        if nonlinear is not None and nonlinear.tables.equation[k] != NONE:
            for slot in work.support[: column_slots(nonlinear, program, k, work.support)]:
                nonlinear.means[slot] = work.base[slot]
                for j in range(len(rows.D)):
                    nonlinear.means[slot] += rows.shift[j] * rows.D[j, slot]
            if not linearise(nonlinear, program, k, nonlinear.means, work.support, work.base[:0]):
                return k, _NO_VALUE
            check_curvature(nonlinear, program, k, work.support, (rows.D[:0], rows.D[:0], rows.D))
        count, kind = gather(program, k, work.H, work.support), program.structure.operations[k, KIND]
        if kind == APPEND:
            if not append(rows, work, program, k, count):
                return k, _FAILED
        elif kind == OBSERVE:
            if not observe(rows, work, program, report, k, count):
                return k, _FAILED
        else:
            emit(rows, work, output, program.structure.operations[k, TARGET], count)
        # A huge value that nothing reads any more must not count toward the size of a row.
        for index in range(from_here[k + 1], from_here[k]):
            work.base[freed[index]] = 0.0
            for j in range(len(rows.D)):
                rows.D[j, freed[index]] = 0.0
    return len(program.structure.operations), _FINE
