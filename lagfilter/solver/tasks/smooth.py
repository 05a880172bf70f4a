"""Task `smooth`: forwards with a tape, then backwards.

The tape takes O(N) a step. Past a budget it is dropped, and that chunk is run again from its first window
when the backward pass comes to it.
"""

from collections import deque

import numpy as np

from lagfilter.solver.engine.adjoint import GROUP
from lagfilter.solver.engine.backward import nothing_later, run_backward
from lagfilter.solver.engine.forward import Pass, run_forward
from lagfilter.solver.engine.program import Layout, Program, same_structure
from lagfilter.solver.engine.window import Window
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.cost import grid_cost
from lagfilter.solver.plan.path import Frontier
from lagfilter.solver.plan.planner import ALL, Chunk, Planner
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.filter import run_filter
from lagfilter.solver.tasks.harvest import Harvest, Outcome
from lagfilter.solver.tasks.passes import forward_passes, overflow

TAPE_BYTES = 400 * 2**20
_FORWARD_SHARE = 0.35


def smoothing_planner(problem: Problem, resolution: Resolution) -> Planner:
    """Outputs are made in groups, which the backward pass corrects with one product each."""
    size = problem.system.size
    window = size * grid_cost(problem, problem.axis.period or resolution.step).window
    group = (
        max(1, int(np.clip(window / 6, 16, GROUP)) // (size * (1 + len(problem.wanted.lags))))
        if window > 60
        else 1
    )
    # A gate judges rows in order of arrival. Otherwise order does not matter, and the earliest is cheapest.
    ordered = problem if problem.gated else problem.at_once()
    return Planner(ordered, resolution, group=ALL if problem.system.unforgetting else group)


class _Taping:
    """Runs programs with a tape, and lays out only those that differ from the one before."""

    def __init__(self) -> None:
        self._last: tuple[Program, Layout] | None = None

    def __call__(self, window: Window, program: Program) -> Pass:
        layout = self._last[1] if self._last and same_structure(self._last[0], program) else None
        done = run_forward(window, program, layout=layout, emitted=True)
        self._last = program, done.layout
        return done


def run_smoother(planner: Planner, sink: Sink) -> Outcome:
    if planner.system.unforgetting:
        return run_filter(planner, sink)  # the whole path is still in the window after the last row
    harvest, (window, frontier) = Harvest(planner), planner.start()
    starts: list[tuple[Window, Frontier, float]] = []
    taped: deque[tuple[Chunk, Pass]] = deque()
    taping, held = _Taping(), 0
    for chunk, done in forward_passes(planner, taping, window, frontier):
        starts.append((window, chunk.before, chunk.stop))
        taped.append((chunk, done))
        window, held = done.window, held + done.nbytes
        while held > TAPE_BYTES and len(taped) > 1:
            held -= taped.popleft()[1].nbytes
        harvest.innovations(chunk, done.report)
        sink.progress(_FORWARD_SHARE * planner.share(chunk))

    adjoint, parts = nothing_later(taped[-1][1]), []
    while starts:
        first, before, stop = starts.pop()
        if taped:
            chunk, done = taped.pop()
        else:
            chunk = planner.chunk(before, stop)
            done = taping(first, chunk.program)
        adjoint = run_backward(done, adjoint)
        if not np.isfinite(done.output).all():
            raise overflow(planner, chunk)
        parts.append(harvest.estimates(chunk.receipts, done.output))
        sink.progress(1 - (1 - _FORWARD_SHARE) * planner.share(chunk))
    for rows in filter(None, reversed(parts)):
        sink.rows(*rows)
    return harvest.outcome(window)
