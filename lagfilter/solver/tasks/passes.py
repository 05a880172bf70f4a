"""Chunks run through the engine one after another, with its failures put in the user's terms."""

from collections.abc import Callable, Iterator

import numpy as np

from lagfilter.solver.engine.forward import Pass
from lagfilter.solver.engine.halts import Contradiction, Overflow
from lagfilter.solver.engine.program import DATA, Program
from lagfilter.solver.engine.window import Window
from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.path import Frontier
from lagfilter.solver.plan.planner import Chunk, Planner

Runner = Callable[[Window, Program], Pass]


def forward_passes(
    planner: Planner, runner: Runner, window: Window, frontier: Frontier, end: float | None = None
) -> Iterator[tuple[Chunk, Pass]]:
    exact: tuple[Chunk, int] | None = None
    for chunk in planner.chunks(frontier, end):
        if planner.problem.task == "covariance":
            # With no data, zero means keep exact sensors from seeming to disagree.
            window = window._replace(mean=np.zeros_like(window.mean))
            chunk.program.data[~np.isnan(chunk.program.data)] = 0.0
        try:
            done = runner(window, chunk.program)
        except Overflow as halt:
            raise overflow(planner, chunk, halt.operation) from None
        except Contradiction as halt:
            earlier = (chunk, halt.earlier) if halt.earlier >= 0 else exact
            raise _contradiction(planner, (chunk, halt.operation), earlier) from None
        if done.last_exact >= 0:
            exact = (chunk, done.last_exact)
        window = done.window
        yield chunk, done


def overflow(planner: Planner, chunk: Chunk, operation: int | None = None) -> SolveFailed:
    due = -np.inf if operation is None else chunk.due[operation]
    time = due + 3 * planner.rounding if np.isfinite(due) else chunk.after.head
    return SolveFailed(
        f"The model overflows {'at' if np.isfinite(due) else 'by'} time "
        f"{planner.problem.axis.describe(time)}: a "
        "mean or a variance is too large for a float. An unstable state needs a sensor that sees it often "
        "enough; check the signs in the dynamics, and the units of the values."
    )


def _contradiction(
    planner: Planner, row: tuple[Chunk, int], earlier: tuple[Chunk, int] | None
) -> SolveFailed:
    against = "what the model already knows exactly"
    if earlier is not None:
        same = earlier[0] is row[0] and earlier[1] == row[1]
        against = (
            "another of its own channels"
            if same
            else f"earlier exact readings, the last of them {_name(planner, *earlier)}"
        )
    return SolveFailed(
        f"Exact readings disagree: {_name(planner, *row)} has no noise and contradicts {against}. "
        "Give the sensor some noise, or correct the rows."
    )


def _name(planner: Planner, chunk: Chunk, operation: int) -> str:
    at = chunk.program.operations[operation, DATA]
    observer, rows, place = max(
        (
            (reader, rows, place)
            for reader, rows, place in chunk.receipts
            if isinstance(reader, Observer) and place <= at
        ),
        key=lambda receipt: receipt[2],
    )
    row = rows.start + (at - place) // observer.sensor.equation.rows
    number = row if observer.order is None else observer.order[row]
    numbered = "the row" if planner.problem.task == "stream" else f"row {number}"
    return (
        f"{numbered} of {observer.sensor.name!r} at time "
        f"{planner.problem.axis.describe(observer.rows.times[row])}"
    )
