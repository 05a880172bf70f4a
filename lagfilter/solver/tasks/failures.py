"""The engine's failures, put in the user's terms: a time, a sensor and a row."""

from lagfilter.solver.engine.program import DATA
from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.planner import Chunk, Planner


def overflow(planner: Planner, chunk: Chunk, operation: int | None = None) -> SolveFailed:
    """The failure for an overflow at this operation, or somewhere in the chunk."""
    time = None if operation is None else chunk.schedule.time_of(operation)
    when, time = ("by", chunk.after.head) if time is None else ("at", time)
    return SolveFailed(
        f"The model overflows {when} time "
        f"{planner.problem.axis.describe(time)}: a "
        "mean or a variance is too large for a float. An unstable state needs a sensor that sees it often "
        "enough; check the signs in the dynamics, and the units of the values."
    )


def contradiction(planner: Planner, row: tuple[Chunk, int], earlier: tuple[Chunk, int] | None) -> SolveFailed:
    """The failure for an exact `row` that contradicts an `earlier` one, each as a chunk and an operation."""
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
    at = chunk.program.structure.operations[operation, DATA]
    observer, rows, place = max(
        (
            (reader, rows, place)
            for reader, rows, place in chunk.locations
            if isinstance(reader, Observer) and place <= at
        ),
        key=lambda location: location[2],
    )
    row = rows.start + (at - place) // observer.sensor.equation.rows
    number = row if observer.order is None else observer.order[row]
    numbered = "the row" if planner.problem.task == "stream" else f"row {number}"
    return (
        f"{numbered} of {observer.sensor.name!r} at time "
        f"{planner.problem.axis.describe(observer.rows.times[row])}"
    )
