"""Chunks run one after another: by the usual engine, or by the square-root one where that loses digits."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.forward import Pass, run_forward
from lagfilter.solver.engine.gaussian import LOG_LIKELIHOOD, Gaussian
from lagfilter.solver.engine.halts import Contradiction, OutOfDomain, Overflow
from lagfilter.solver.engine.program import ROWS, Program, filled
from lagfilter.solver.engine.square_root.factored import Factored, factored, multiplied_out
from lagfilter.solver.engine.square_root.forward import RootPass, run_root_forward
from lagfilter.solver.engine.square_root.nudging import nudged, nudged_gaussian, outputs_apart
from lagfilter.solver.jit import Floats
from lagfilter.solver.plan.domain import out_of_domain
from lagfilter.solver.plan.long_steps import Care
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.plan.planner import Chunk, Planner
from lagfilter.solver.plan.repeating import Repeating
from lagfilter.solver.tasks import rounding
from lagfilter.solver.tasks.failures import contradiction, overflow
from lagfilter.solver.tasks.rounding import UNKNOWN_ERROR

Runner = Callable[[Gaussian, Program], Pass]
HALTS = Overflow, OutOfDomain, Contradiction
_ROOT_CHUNK_SECONDS, _FEWEST_NODES = 0.1, 16
"""The square-root engine's chunks last about this long, but have at least this many nodes. They are short so
that the faster, usual engine can take over soon after a gap in the data."""
_ROOT_RUNS = 2
"""Each of its chunks is run a second time, to measure the rounding."""
_PLANNING_SECONDS = 1e-3
"""Planning one of them takes about this long, besides the care of any long steps."""


class Passed(NamedTuple):
    """A chunk that has been run, with the Gaussian before and after it."""

    chunk: Chunk
    before: Gaussian | Factored
    done: Pass | RootPass
    after: Gaussian | Factored  # `done.gaussian`, in the form that the next chunk takes
    rounding: float  # the error left in the output, relative to the deviations; 0 if negligible


class Passes:
    """Runs a planner's chunks forwards.

    The usual engine goes first, and bounds its own rounding. If that is too large, the chunk is run again by
    the square-root engine, which goes on until a covariance can hold the Gaussian again.
    """

    def __init__(
        self,
        planner: Planner,
        runner: Runner,
        *,
        smoothing: bool = False,
        by_roots: Sequence[tuple[float, float]] = (),
        seconds: float | None = None,
        stretch: Repeating | None = None,
    ) -> None:
        """`runner` is the usual engine. It is not tried within the spans of time `by_roots`.

        With `smoothing`, the square-root engine's rounding is left for the backward pass to measure.
        That engine may take so many `seconds`, by default a job's budget; after that, rounding is reported.
        Within the `stretch`, a chunk is made from the one before it, without planning.
        """
        self._stretch = stretch
        self._last: Chunk | None = None  # the latest that was planned for the usual engine
        self._planner, self._runner, self._smoothing = planner, runner, smoothing
        self._spans, self._short_until = by_roots, -math.inf
        self._seconds = rounding.root_budget(planner) if seconds is None else seconds
        self._negligible = rounding.negligible(planner)
        self._last_exact: tuple[Chunk, int] | None = None

    def run(
        self, gaussian: Gaussian | Factored, boundary: Boundary, end: float | None = None
    ) -> Iterator[Passed]:
        """Run and yield each chunk from the Gaussian at `boundary` up to `end`, by default the problem's."""
        end = self._planner.problem.end if end is None else end
        if self._planner.problem.task == "covariance" and isinstance(gaussian, Gaussian):
            gaussian = gaussian._replace(mean=np.zeros_like(gaussian.mean))  # see `planned`
        while boundary.planned_to < end:
            passed = self._next(gaussian, boundary, end)
            if passed.done.last_exact >= 0:
                self._last_exact = passed.chunk, passed.done.last_exact
            gaussian, boundary = passed.after, passed.chunk.after
            yield passed

    def _next(self, gaussian: Gaussian | Factored, boundary: Boundary, end: float) -> Passed:
        planner = self._planner
        if isinstance(gaussian, Gaussian) and (not self._forced(boundary.head) or self._seconds <= 0):
            short = boundary.head < self._short_until
            stop = planner.next_stop(boundary, end, self._short_nodes() if short else None)
            if (passed := self._by_usual(gaussian, boundary, stop)) is not None:
                return passed
            if not short and planner.next_stop(boundary, end, self._short_nodes()) < stop:
                self._short_until = stop  # the trouble is somewhere in this chunk: look for it in parts
                return self._next(gaussian, boundary, end)
        return self._by_roots(gaussian, boundary, planner.next_stop(boundary, end, self._short_nodes()))

    def _forced(self, time: float) -> bool:
        return any(since <= time < until for since, until in self._spans)

    def _short_nodes(self) -> int:
        cost = self._planner.cost
        # A Volterra model's chunk is one block, within which growth cannot be kept apart from the rest.
        nodes = (
            0
            if self._planner.system.keeps_whole_path
            else _ROOT_CHUNK_SECONDS / rounding.root_seconds(2, cost.held)
        )
        return min(max(int(nodes), _FEWEST_NODES), cost.chunk_nodes)

    def _by_usual(self, gaussian: Gaussian, boundary: Boundary, stop: float) -> Passed | None:
        """Run one chunk by the usual engine, or return None if the square-root engine should run it."""
        last, stretch = self._last, self._stretch
        again = stretch.again(last, stop) if stretch and last and last.after is boundary else None
        chunk = again or planned(self._planner, boundary, stop, Care.USUAL)
        self._last = chunk if stretch else None
        affordable = rounding.root_seconds(0, len(gaussian.mean), starting=True) < self._seconds
        if chunk.needs_roots and affordable:
            return None
        try:
            if chunk.tables is None:
                done = self._runner(gaussian, chunk.program)
            else:
                done = run_forward(gaussian, chunk.program, chunk.tables)
        except HALTS as halt:
            if affordable:
                return None  # rounding may be the cause
            raise self._failure(chunk, halt) from None
        loss = rounding.usual_loss(self._planner, chunk, done)
        if loss <= self._negligible and not chunk.needs_roots:
            return Passed(chunk, gaussian, done, done.gaussian, 0.0)
        return None if affordable else Passed(chunk, gaussian, done, done.gaussian, min(loss, UNKNOWN_ERROR))

    def _by_roots(self, gaussian: Gaussian | Factored, boundary: Boundary, stop: float) -> Passed:
        """Run one chunk by the square-root engine. A second run, on nudged numbers, measures its rounding."""
        planner = self._planner
        chunk = planned(planner, boundary, stop, Care.ROOTS)
        start = factored(
            rounding.with_least(planner, gaussian) if isinstance(gaussian, Gaussian) else gaussian
        )
        error = 0.0
        try:
            done = run_root_forward(start, chunk.program, chunk.tables)
        except HALTS as halt:
            raise self._failure(chunk, halt) from None
        if len(planner.problem.wanted.times) and not self._smoothing:
            error = UNKNOWN_ERROR
            with suppress(*HALTS):
                program = (again := planned(planner, boundary, stop, Care.NUDGED)).program
                other = run_root_forward(
                    nudged_gaussian(gaussian, done.gaussian.totals), program, again.tables
                )
                error = runs_apart(
                    program, done.output, other.output, done.gaussian.totals, other.gaussian.totals
                )
        operations, entries = (
            _ROOT_RUNS * int(chunk.program.structure.operations[:, ROWS].sum()),
            len(done.gaussian.base),
        )
        self._seconds -= rounding.root_seconds(operations, entries, starting=start is not gaussian)
        self._seconds -= _ROOT_RUNS * (_PLANNING_SECONDS + chunk.care_seconds)

        after: Gaussian | Factored | None = None
        if self._seconds <= 0:
            after, error = (
                multiplied_out(done.gaussian),
                max(error, rounding.loss_to_come(done.gaussian, chunk.after)),
            )
        elif not self._forced(stop):
            after = rounding.back_to_usual(planner, chunk, start, done, self._negligible)
        error = min(error, UNKNOWN_ERROR) if error > self._negligible else 0.0
        return Passed(chunk, gaussian, done, after or done.gaussian, error)

    def _failure(self, chunk: Chunk, halt: Overflow | OutOfDomain | Contradiction) -> Exception:
        if isinstance(halt, OutOfDomain):
            assert chunk.nonlinear is not None
            return out_of_domain(self._planner.problem, chunk.nonlinear, halt)
        if isinstance(halt, Overflow):
            return overflow(self._planner, chunk, halt.operation)
        earlier = (chunk, halt.earlier) if halt.earlier >= 0 else self._last_exact
        return contradiction(self._planner, (chunk, halt.operation), earlier)


def planned(planner: Planner, boundary: Boundary, stop: float, care: Care) -> Chunk:
    """Plan the chunk from `boundary` to `stop`, ready to run.

    A `covariance` task has its readings set to zero, so that exact sensors cannot seem to disagree.
    """
    chunk = planner.chunk(boundary, stop, care)
    structure, pool, data = chunk.program
    if planner.problem.task == "covariance":
        data = np.where(np.isnan(data), np.nan, 0.0)
    return chunk._replace(program=filled(structure, nudged(pool) if care is Care.NUDGED else pool, data))


def runs_apart(program: Program, one: Floats, other: Floats, totals: Floats, other_totals: Floats) -> float:
    """How far two runs of a program differ in output and likelihood, in the units of `options.tolerance`."""
    likelihood = totals[LOG_LIKELIHOOD]
    apart = abs(likelihood - other_totals[LOG_LIKELIHOOD]) / (30 + abs(likelihood) / 50)
    return float(np.nan_to_num(max(outputs_apart(program, one, other, totals), apart), nan=UNKNOWN_ERROR))
