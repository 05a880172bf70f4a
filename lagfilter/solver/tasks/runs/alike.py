"""Runs that differ only in the values read, filtered abreast with one plan for all of them."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from lagfilter.solver.engine.abreast import MOST_SLOTS, Abreast, in_every_lane
from lagfilter.solver.engine.abreast_kernel import LIKELIHOOD, Blocks
from lagfilter.solver.engine.gaussian import Gaussian
from lagfilter.solver.engine.observe import FREEDOM, INNOVATIONS, SCORES, VARIANCES
from lagfilter.solver.engine.vectors import LANES
from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.jit import Floats
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.outputs import GridOutputs, TrackOutputs
from lagfilter.solver.plan.planner import Chunk, Planner
from lagfilter.solver.plan.reader import Location
from lagfilter.solver.plan.sampled import SampledObserver
from lagfilter.solver.results import Columns, Sink, Summary, Tree
from lagfilter.solver.tasks.accuracy.solution import Solution
from lagfilter.solver.tasks.diagnostics import Diagnoses
from lagfilter.solver.tasks.free_run import is_unstable
from lagfilter.solver.tasks.job import Job, common_fields
from lagfilter.solver.tasks.plain import suits_abreast
from lagfilter.solver.tasks.rounding import negligible
from lagfilter.solver.tasks.runs.outline import Ended, Solver
from lagfilter.solver.tasks.runs.reading import Member
from lagfilter.solver.tasks.unpacking import Outcome, Readings, grid_parts, track_columns

_BATCH_BYTES = 2**22
"""A batch's results take about so much: enough to spread its calls to numpy over many runs."""
_MOST_STEPS, _MOST_RUN_BYTES = 2**14, 2**22
"""A longer run is filtered on its own. Its plan is then a small part of its time."""


class AlikeRuns:
    """Filters each group of alike runs a batch at a time, when the first run of that batch is asked for."""

    def __init__(self, members: Sequence[Member]) -> None:
        self._waiting: dict[int, deque[Member]] = defaultdict(deque)
        for member in members:
            self._waiting[id(member.pattern)].append(member)
        self._filters: dict[int, _Filter | None] = {}
        self._ready: dict[str, Solver | None] = {}

    def solver(self, member: Member) -> Solver | None:
        """What gives this run's result, or None if it must be solved on its own. Ask in order."""
        if member.name not in self._ready:
            key, waiting = id(member.pattern), self._waiting[id(member.pattern)]
            if key not in self._filters:
                self._filters[key] = _filter_for(member.pattern) if len(waiting) > 1 else None
            if (shared := self._filters[key]) is None:
                return None
            batch = [waiting.popleft() for _ in range(min(shared.batch_size, len(waiting)))]
            self._ready.update(zip((each.name for each in batch), shared.run(batch), strict=True))
            if not waiting:
                del self._filters[key]
        return self._ready.pop(member.name)


def _filter_for(pattern: Job) -> "_Filter | None":
    """None unless the answer is exact without a step, and one small program gives all of it."""
    problem = pattern.problem
    if pattern.start.step or problem.options.method != "optimal" or pattern.request.output.free_run:
        return None
    planner = Planner(problem, pattern.start)
    if not suits_abreast(planner):
        return None
    try:
        gaussian, boundary = planner.start()
        if planner.next_stop(boundary, problem.end, _MOST_STEPS) < problem.end:
            return None
        chunk = planner.chunk(boundary, problem.end)
    except (InvalidProblem, SolveFailed):  # each run will report it
        return None
    program = chunk.program
    small = program.structure.size <= MOST_SLOTS and Blocks.bytes_of_one(program) <= _MOST_RUN_BYTES
    return _Filter(pattern, planner, gaussian, chunk) if small and not chunk.needs_roots else None


class _Filter:
    """One plan, for any runs with the `pattern`."""

    def __init__(self, pattern: Job, planner: Planner, gaussian: Gaussian, chunk: Chunk) -> None:
        self._problem, self._planner, self._chunk, self._allowed = (
            pattern.problem,
            planner,
            chunk,
            negligible(planner),
        )
        self.batch_size = LANES * max(_BATCH_BYTES // (LANES * Blocks.bytes_of_one(chunk.program)), 1)
        self._start, self._engine = (
            in_every_lane(gaussian),
            Abreast(self._chunk.program, planner.system.size, self._allowed),
        )
        self._fields = common_fields(pattern, Solution(pattern.start, 0.0, Outcome(None, [], {}, 0.0)))
        self._is_unstable = cache(partial(is_unstable, self._problem, pattern.start))

    def run(self, batch: list[Member]) -> list[Solver | None]:
        """What gives each run's result, or None if this engine could not be trusted with it."""
        blocks, problem = Blocks.of(self._chunk.program, len(batch)), self._problem
        for reader, rows, place in self._chunk.locations:
            if isinstance(reader, SampledObserver):
                values = np.array([member.values(reader.sensor.name) for member in batch])
                values = (values if reader.order is None else values[:, reader.order]) - reader.known_part(
                    rows
                )
                blocks.data[:, place : place + values[0].size] = values.reshape(len(batch), -1)
        ends = self._engine.run_each(self._start, blocks)
        accurate, likelihoods = ends.are_accurate(self._allowed).tolist(), ends.totals[LIKELIHOOD].tolist()
        readings = {each.sensor.name: self._readings(each, blocks.report) for each in self._planner.observers}
        diagnoses, grids = Diagnoses(problem, readings, self._is_unstable), self._grids(blocks.output)
        times, tracks = problem.axis.labels(problem.wanted.times), self._tracks(blocks.output)

        def summary(run: int, fields: Tree) -> Summary:
            values = {name: batch[run].values(name) for name in problem.rows}
            return Summary(fields | {"sensors": diagnoses.reports(run, values)}, grids(run))

        def send(run: int, sink: Sink) -> Ended:
            sink.rows(0, {"times": times, **{name: column[run] for name, column in tracks.items()}})
            sink.progress(1.0)
            warnings = self._fields["warnings"] + diagnoses.warnings(run)
            fields = self._fields | {"log_likelihood": likelihoods[run], "warnings": warnings}
            return Ended(fields, partial(summary, run, fields))

        return [partial(send, run) if accurate[run] else None for run in range(len(batch))]

    def _location(self, wanted: Callable[[object], bool]) -> Location | None:
        return next((each for each in self._chunk.locations if wanted(each.reader)), None)

    def _readings(self, observer: Observer, report: Floats) -> Readings:
        location, shape = self._location(lambda reader: reader is observer), observer.rows.values.shape
        place = location.place if location else 0
        own = report[:, :, place : place + observer.rows.values.size].reshape(*report.shape[:2], *shape)
        return Readings(observer, own[INNOVATIONS], own[VARIANCES], own[SCORES, ..., 0], own[FREEDOM, ..., 0])

    def _tracks(self, output: Floats) -> Columns:
        location = self._location(lambda reader: isinstance(reader, TrackOutputs))
        assert location is not None
        assert isinstance(location.reader, TrackOutputs)
        return track_columns(location.reader, len(location.reader.due), output[:, location.place :])

    def _grids(self, output: Floats) -> Callable[[int], list[Tree]]:
        """What gives a run's grids. It holds copies, so that the `output` can be freed."""
        location, problem = self._location(lambda reader: isinstance(reader, GridOutputs)), self._problem
        if location is None:
            return lambda run: []
        reader = location.reader
        assert isinstance(reader, GridOutputs)
        lags, supplied = problem.wanted.grid_lags, np.argsort(reader.order)
        parts = grid_parts(reader, len(reader.times), output[:, location.place :])
        means, covariances = (part[:, supplied] for part in parts)
        times = [problem.axis.label(time) for time in problem.wanted.grid_times]
        return lambda run: [
            {"time": time, "lags": lags, "mean": mean, "covariance": covariance, "gain": {}}
            for time, mean, covariance in zip(times, means[run], covariances[run], strict=True)
        ]
