"""Task `smooth`: forwards with a tape, then backwards.

The tape takes O(N) a step. Past a budget it is dropped, and that chunk is run again from its first Gaussian
when the backward pass comes to it.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.adjoint import GROUP, Adjoint
from lagfilter.solver.engine.backward import nothing_later, run_backward
from lagfilter.solver.engine.forward import Pass, run_forward
from lagfilter.solver.engine.gaussian import Gaussian
from lagfilter.solver.engine.program import Program
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.cost import grid_cost
from lagfilter.solver.plan.outputs import ALL
from lagfilter.solver.plan.planner import Chunk, Planner
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink
from lagfilter.solver.spool import Spool
from lagfilter.solver.tasks import rounding
from lagfilter.solver.tasks.checkpoints import Checkpoints
from lagfilter.solver.tasks.failures import overflow
from lagfilter.solver.tasks.filter import run_filter
from lagfilter.solver.tasks.passes import Passes
from lagfilter.solver.tasks.rounding import UNKNOWN_ERROR
from lagfilter.solver.tasks.smooth_roots import Span, smooth_by_roots
from lagfilter.solver.tasks.unpacking import Outcome, Unpacker

TAPE_BYTES = 400 * 2**20
"""The most memory that tapes may take. Past it the oldest are dropped, and their chunks are run twice."""
_FORWARD_SHARE = 0.35
"""The forward pass's share of the progress bar."""
_ROOT_PASSES = 30
"""Smoothing by roots and checking it takes about this many of that engine's operations for each node."""


def smoothing_planner(problem: Problem, resolution: Resolution) -> Planner:
    """A planner that makes outputs in groups, which the backward pass corrects with one product each."""
    size = problem.system.size
    held = size * grid_cost(problem, problem.axis.period or resolution.step).held
    group = (
        max(1, int(np.clip(held / 6, 16, GROUP)) // (size * (1 + len(problem.wanted.lags))))
        if held > 60
        else 1
    )
    # A gate judges rows in order of arrival. Otherwise order does not matter, and the earliest is cheapest.
    ordered = problem if problem.gated else problem.at_once()
    return Planner(ordered, resolution, group=ALL if problem.system.keeps_whole_path else group)


def _taping(gaussian: Gaussian, program: Program) -> Pass:
    return run_forward(gaussian, program, emitted=True)


class _Start(NamedTuple):
    """With its checkpoint, all that it takes to run a chunk again."""

    number: int
    span: Span
    by_roots: bool
    factored: bool  # whether it goes on with the factor of the chunk before, and so has no checkpoint


class _Forwards(NamedTuple):
    """What the forward pass leaves for the backward one."""

    starts: list[_Start]
    checkpoints: Checkpoints
    taped: deque[tuple[Chunk, Pass]]  # the last of the usual engine's passes
    totals: Floats  # of the final Gaussian


def run_smoother(planner: Planner, sink: Sink) -> Outcome:
    """Smooth the planner's problem, and send the rows to the sink at the end."""
    if planner.system.keeps_whole_path:
        return run_filter(planner, sink)  # the whole path is still in the Gaussian after the last row
    return _Smoother(planner, sink).run()


class _Smoother:
    def __init__(self, planner: Planner, sink: Sink) -> None:
        self.planner, self.sink, self.progress = planner, sink, 0.0
        self.unpacker = Unpacker(planner)
        self.by_roots: list[tuple[float, float]] = []  # the spans of time that the usual engine may not try
        self.doubts: list[tuple[float, float, float]] = []  # the spans that it has spoilt, with their errors
        self.overflowed: Chunk | None = None  # the last whose output is not finite

    def run(self) -> Outcome:
        """Only the backward pass finds some losses. The chunks that have one are then run again by roots."""
        planner, cost = self.planner, self.planner.cost
        rows, totals = self._attempt()
        for everything in (False, True):
            spans = [(-math.inf, math.inf)] if everything else [doubt[:2] for doubt in self.doubts]
            share = sum(
                planner.share(min(b, planner.problem.end)) - planner.share(max(a, planner.origin))
                for a, b in spans
            )
            if self.doubts and rounding.root_seconds(
                _ROOT_PASSES * share * cost.nodes, cost.held
            ) < rounding.root_budget(planner):
                self.by_roots += spans
                rows, totals = self._attempt()
        if self.overflowed is not None:
            raise overflow(self.planner, self.overflowed)
        self.unpacker.note_rounding(min(max([0.0, *(error for *_, error in self.doubts)]), UNKNOWN_ERROR))
        rows.send(self.sink)
        return self.unpacker.outcome(totals)

    def _attempt(self) -> tuple[Spool, Floats]:
        """The rows, and the final Gaussian's totals."""
        while (forwards := self._forwards()) is None:
            pass
        rows, self.doubts, self.overflowed = Spool(), [], None
        for chunk, output in self._backwards(forwards):
            if not np.isfinite(output).all():
                self.overflowed = self.overflowed or chunk
                self.doubts.append((chunk.before.head, chunk.stop, UNKNOWN_ERROR))
            if found := self.unpacker.estimates(chunk.locations, output):
                rows.rows(*found)
            self._report(1 - (1 - _FORWARD_SHARE) * self.planner.share(chunk.after.head))
        return rows, forwards.totals

    def _report(self, fraction: float) -> None:
        self.progress = max(self.progress, fraction)  # a second attempt must not move it back
        self.sink.progress(self.progress)

    def _forwards(self) -> _Forwards | None:
        """None if it must begin again, with more of the run given to the square-root engine."""
        self.unpacker = Unpacker(self.planner)
        starts: list[_Start] = []
        checkpoints = Checkpoints(lambda number, gaussian: self._advance(starts[number].span, gaussian))
        taped: deque[tuple[Chunk, Pass]] = deque()
        held, passes = 0, Passes(self.planner, _taping, smoothing=True, by_roots=self.by_roots)
        for chunk, before, done, _, error in passes.run(*self.planner.start()):
            if isinstance(done, Pass):
                taped.append((chunk, done))
                held += done.nbytes
                while held > TAPE_BYTES and len(taped) > 1:
                    held -= taped.popleft()[1].nbytes
            elif starts and isinstance(before, Gaussian) and len(before.factor):
                # The backward pass cannot change engines while the prior is still in its factor.
                self.by_roots.append((-math.inf, chunk.stop))
                return None
            if isinstance(before, Gaussian):
                checkpoints.add(len(starts), before, essential=not starts or starts[-1].by_roots)
            span = Span(chunk.before, chunk.stop)
            starts.append(
                _Start(len(starts), span, not isinstance(done, Pass), not isinstance(before, Gaussian))
            )
            self.unpacker.innovations(chunk.locations, done.report)
            self.unpacker.note_rounding(error)
            self._report(_FORWARD_SHARE * self.planner.share(chunk.after.head))
        return _Forwards(starts, checkpoints, taped, done.gaussian.totals)

    def _advance(self, span: Span, gaussian: Gaussian) -> Gaussian:
        self._pause()
        return run_forward(gaussian, self.planner.chunk(*span).program).gaussian

    def _backwards(self, forwards: _Forwards) -> Iterator[tuple[Chunk, Floats]]:
        """Each chunk with its smoothed output, the last first."""
        later: Adjoint | None = None
        starts, checkpoints, taped, _ = forwards
        for run in reversed(_runs(starts)):
            number, (boundary, stop), by_roots, _ = run[0]
            if by_roots:
                gaussian, spans = checkpoints.take(number), [start.span for start in run]
                outputs, later, error = smooth_by_roots(self.planner, gaussian, spans, later, self._pause)
                self.unpacker.note_rounding(error if error > rounding.negligible(self.planner) else 0.0)
                yield from outputs
                continue
            if taped:
                chunk, done = taped.pop()
            else:
                chunk = self.planner.chunk(boundary, stop)
                done = _taping(checkpoints.take(number), chunk.program)
            later, shrinkage = run_backward(done, later or nothing_later(done))
            error = rounding.backward_loss(done, shrinkage)
            if error > rounding.negligible(self.planner):
                self.doubts.append((boundary.head, stop, error))
            yield chunk, done.output

    def _pause(self) -> None:
        self._report(self.progress)


def _runs(starts: list[_Start]) -> list[list[_Start]]:
    """The chunks, with those that share one factor grouped."""
    runs: list[list[_Start]] = []
    for start in starts:
        if start.factored:
            runs[-1].append(start)
        else:
            runs.append([start])
    return runs
