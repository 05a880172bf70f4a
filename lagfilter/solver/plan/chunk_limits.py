"""The bounds on one chunk's memory. The estimate of cost goes by averages and samples, and these do not."""

from collections.abc import Callable, Sequence

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.cost import CHUNK_BYTES, Cost
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.plan.reader import Reader

_MOST_STEP_BYTES = 2**31
"""The rows that are due within one step cannot be planned apart. They are refused if they need more."""
_CHUNK_VALUES = 1024
"""A chunk may hold this many values of its own for a while, such as a block of Volterra rows."""


def stop_within_memory(
    problem: Problem,
    readers: Sequence[Reader],
    cost: Cost,
    before: Boundary,
    stop_after: Callable[[int], float],
    nodes: int | None,
) -> float:
    """Where a chunk ends: after so many `nodes`, by default the cost's, or sooner if rows are dense there."""
    nodes, sizes = nodes or cost.chunk_nodes, list(zip(readers, cost.row_bytes, strict=True))
    if sum(len(reader.due) * each for reader, each in sizes) <= CHUNK_BYTES:
        return stop_after(nodes)
    while True:
        stop = stop_after(nodes)
        span = [before.planned_to, stop + problem.rounding]
        needed = sum(int(np.ptp(reader.due.searchsorted(span, "right"))) * each for reader, each in sizes)
        if needed <= CHUNK_BYTES or (nodes == 1 and needed <= _MOST_STEP_BYTES):
            return stop
        if not (nodes := nodes // 2):
            raise refuse(
                "/observations" if problem.rows else "/output",
                f"The rows and outputs due together at time {problem.axis.describe(stop)} would take "
                f"{needed / 2**20:,.0f} MiB to plan, and the limit is {_MOST_STEP_BYTES / 2**20:,.0f} MiB. "
                "Merge rows that share a time, or use fewer terms or lags.",
            )


def require_room(problem: Problem, held: int, time: float) -> None:
    """Refuse a chunk that holds far more values than the limit, which a sample can have missed."""
    if held > 2 * (limit := problem.limits.max_window) + _CHUNK_VALUES:
        found = f"By time {problem.axis.describe(time)} the solver would hold {held:,} values at once"
        remedy = "To fit, shorten the longest delay, lag or lateness, or use fewer rows within it."
        raise refuse("/observations", f"{found} and the limit is {limit:,}. {remedy}")
