"""The nonlinear operations of one chunk, gathered into the tables that the engine reads."""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.nonlinear.tables import BASE, FIELDS, NonlinearTables
from lagfilter.solver.engine.program import NONE
from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.plan.builder import Builder, Places, Read
from lagfilter.solver.plan.instructions import Instructions
from lagfilter.solver.plan.phases import Schedule


class Evaluations(NamedTuple):
    """One equation's R operations, which are one batch of the builder."""

    instructions: Instructions
    role: int
    batch: int
    times: Floats  # [R]
    records: Floats  # [R, any]; see `NonlinearTables`
    read_of: Ints | None  # each column's read; None if column c is read c


class NonlinearPlan(NamedTuple):
    """A chunk's nonlinear equations: their `tables` for the engine, and what those were made from."""

    tables: NonlinearTables
    evaluations: list[Evaluations]
    schedule: Schedule

    def time_of(self, operation: int) -> float:
        """The time at which this operation's equation is evaluated."""
        each = self.evaluations[self.tables.equation[operation]]
        first = sum(len(timing.due) for timing in self.schedule.timings[: each.batch])
        return float(each.times[self.schedule.order[operation] - first])

    def registers_of(self, operation: int, registers: Floats) -> tuple[Instructions, Floats]:
        """This operation's instructions, and their own part of a run's `registers`."""
        number = self.tables.equation[operation]
        code, base = self.evaluations[number].instructions, self.tables.equations[number, BASE]
        return code, registers[base : base + len(code.constants)]


def column_reads(builder: Builder, ids: list[Ints], rows: int) -> list[Read]:
    """A term for each column, given its ids [R], with room in the pool for the matrix that a run fills in."""
    if not ids:
        return []
    count = len(ids[0]) if builder.keeps_slopes else 1
    places = np.reshape(builder.weights(np.zeros((count * len(ids), rows, 1)), columns=True), (count, -1))
    return [Read(each, 1, at if count > 1 else int(at[0])) for each, at in zip(ids, places.T, strict=True)]


def noise_places(builder: Builder, noise: Floats, count: int) -> Places:
    """A place of its own for each of so many operations' `noise`, since a run will overwrite it."""
    return builder.matrices(np.broadcast_to(noise, (count, *noise.shape[-2:])))


def nonlinear_plan(
    evaluations: list[Evaluations], schedule: Schedule, last: NonlinearPlan | None
) -> NonlinearPlan:
    """For the program that has this `schedule`. If it repeats the `last`, only the records are new."""
    records = np.concatenate([each.records.ravel() for each in evaluations])
    if (
        last is not None
        and last.schedule.order is schedule.order  # which the builder shares only between like programs
        and len(evaluations) == len(last.evaluations)
        and all(map(_alike, evaluations, last.evaluations))
    ):
        return NonlinearPlan(last.tables._replace(records=records), evaluations, schedule)
    return NonlinearPlan(_tables(evaluations, schedule, records), evaluations, schedule)


def _alike(a: Evaluations, b: Evaluations) -> bool:
    return (
        a.instructions is b.instructions
        and (a.batch, a.records.shape) == (b.batch, b.records.shape)
        and (a.read_of is b.read_of or np.array_equal(np.asarray(a.read_of), np.asarray(b.read_of)))
    )


def _tables(evaluations: list[Evaluations], schedule: Schedule, all_records: Floats) -> NonlinearTables:
    firsts = np.cumsum([0, *(len(timing.due) for timing in schedule.timings)])
    equation, record = np.full(firsts[-1], NONE), np.zeros(firsts[-1], np.int64)
    equations = np.empty((len(evaluations), FIELDS), np.int64)
    code, lists = [], []
    base = lines = listed = recorded = 0
    for number, (each, role, batch, _, records, read_of) in enumerate(evaluations):
        equation[firsts[batch] : firsts[batch + 1]] = number
        record[firsts[batch] : firsts[batch + 1]] = recorded + records.shape[1] * np.arange(len(records))
        columns = np.arange(each.read_count) if read_of is None else read_of
        states = [
            read.state for read in each.reads for _ in range(1 if read.lags is None else len(read.lags))
        ]
        places = listed + np.cumsum([0, len(each.outputs), len(columns), len(states)])
        sources = 0 if each.parts.noise is None else len(each.parts.noise[0])
        equations[number] = (
            *(
                role,
                base,
                each.read_count,
                each.known_count,
                base + each.first_result,
                lines,
                lines + len(each.code),
            ),
            *(places[0], sources, places[1], places[2], read_of is not None),
            NONE if each.wrap is None else base + each.wrap,
            len(columns),
            each.wary,
        )
        code.append(each.code + np.array([0, base, base]))
        lists += [each.outputs + base, columns, np.array(states, np.int64)]
        base, lines, listed, recorded = (
            base + len(each.constants),
            lines + len(each.code),
            places[3],
            recorded + records.size,
        )
    return NonlinearTables(
        equation[schedule.order],
        record[schedule.order],
        all_records,
        equations,
        np.concatenate(code),
        np.concatenate(lists),
        np.concatenate([each.instructions.constants for each in evaluations]),
    )
