"""A job's runs checked, one by one and against the limits together."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.errors import InvalidProblem, pointer, refuse
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.limits import Limits
from lagfilter.solver.model.job import count_values
from lagfilter.solver.model.wanted import result_bytes
from lagfilter.solver.spec.base import brief
from lagfilter.solver.spec.requests import IdentifyRequest, JobRequest, Run
from lagfilter.solver.spec.series import Observations, Series
from lagfilter.solver.tasks import identify
from lagfilter.solver.tasks.accuracy.budget import cost_of, planner_for
from lagfilter.solver.tasks.job import Job, check_search, read_single
from lagfilter.solver.tasks.runs.requests import blaming, blaming_all, merged, run_request

_SECONDS_A_RUN = 1e-3
"""The least that a run takes on its own, for its planning."""


class Member(NamedTuple):
    """A run. Those that differ only in the values read share one `pattern`, the job of the first of them."""

    name: str
    number: int  # its place among the runs
    pattern: Job
    observations: dict[str, Observations]

    def job(self) -> Job:
        """The job of this run alone."""
        request, problem = self.pattern.request, self.pattern.problem
        if self.observations is request.observations:
            return self.pattern
        rows = {name: replace(each, values=self.values(name)) for name, each in problem.rows.items()}
        request = request.model_copy(update={"observations": self.observations})
        return replace(self.pattern, request=request, problem=replace(problem, rows=rows))

    def values(self, sensor: str) -> Any:
        """[R, m]: what a sampled sensor read."""
        values = self.observations[sensor].values
        assert values is not None
        return values.reshape(self.pattern.problem.rows[sensor].values.shape)


@dataclass(frozen=True)
class JobOfRuns:
    """A request with runs that has passed every check that can be made without running it."""

    request: JobRequest | IdentifyRequest
    members: list[Member]
    warnings: tuple[str, ...]

    @cached_property
    def run_rows(self) -> dict[str, range]:
        """Which of the job's output rows are each run's."""
        ends = [0, *accumulate(member.pattern.rows for member in self.members)]
        return {member.name: range(ends[k], ends[k + 1]) for k, member in enumerate(self.members)}

    @property
    def rows(self) -> int:
        """How many output rows the result will have."""
        return self.run_rows[self.members[-1].name].stop

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return self.members[0].pattern.states

    @property
    def lags(self) -> list[float]:
        """The lags at which each output row also estimates the state."""
        return self.members[0].pattern.lags

    @property
    def time_unit(self) -> str:
        """The unit of delays and lags, if the times are stamps."""
        return self.members[0].pattern.time_unit


def read_runs(request: JobRequest | IdentifyRequest, limits: Limits, warnings: Sequence[str]) -> JobOfRuns:
    """Check each run as a job of its own, and their sum against the limits. Raises InvalidProblem."""
    assert request.runs is not None
    members, patterns = list[Member](), dict[Hashable, tuple[Job, _Size]]()
    most = _Size(limits.max_values, limits.max_result_bytes, limits.max_work_seconds)
    values, nbytes, seconds = 0, 0.0, 0.0
    may_share, common_befores = _may_share(request), [each.before for each in request.inputs.values()]
    for index, (name, run) in enumerate(request.runs.items()):
        observations = merged(request.observations, run.observations)
        key = _shape_of(run, observations) if may_share else index
        if None in common_befores or (run.inputs and None in [each.before for each in run.inputs.values()]):
            # The warning about an input without `before` depends on this much of the values.
            key = key, *(_first_read(each) for each in observations.values())
        if key not in patterns:
            with blaming(name, run):
                job = read_single(run_request(request, run, index), limits)
                if job.identify is not None:
                    identify.require_poolable(job.problem, (members[0].pattern if members else job).problem)
            patterns[key], observations = (job, _size_of(job)), job.request.observations
            _require_like_times(name, job, members)
        pattern, size = patterns[key]
        members.append(Member(name, index, pattern, observations))
        values, nbytes, seconds = values + size.values, nbytes + size.bytes, seconds + size.seconds
        if values > most.values or nbytes > most.bytes or seconds > most.seconds:
            raise _too_many(limits, _Size(values, nbytes, seconds), index + 1, len(request.runs))
    if request.task in ("fit", "identify"):
        with blaming_all():
            check_search([member.job() for member in members])
    return JobOfRuns(request, members, tuple(warnings))


def _may_share(request: JobRequest | IdentifyRequest) -> bool:
    """Whether no check depends on the values read, so that runs that differ only in those need one check."""
    return (
        isinstance(request, JobRequest)
        and request.task in ("filter", "smooth")
        and all(sensor.mode == "sampled" for sensor in request.model.sensors.values())
    )


def _shape_of(run: Run, observations: dict[str, Observations]) -> Hashable:
    """All that sets a run apart, but for the values read."""
    sensors = [
        (name, getattr(each.values, "shape", None), *_fields_of(each, but="values"))
        for name, each in observations.items()
    ]
    inputs = [(name, *_fields_of(each)) for name, each in run.inputs.items()] if run.inputs else []
    return (*sensors, None, *inputs, None, *run.parameters.items())


def _first_read(series: Observations) -> int | None:
    return None if series.values is None or not series.values.size else int(np.isnan(series.values).argmin())


def _fields_of(series: Series, but: str = "") -> list[Hashable]:
    fields = vars(series).items()
    return [(name, _hashable(value)) for name, value in fields if value is not None and name != but]


def _hashable(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.dtype.kind, value.shape, value.tobytes()
    return tuple(value) if isinstance(value, list) else value


def _require_like_times(name: str, job: Job, earlier: list[Member]) -> None:
    """The result has one column of times for all runs."""
    if earlier and job.problem.axis.dated != earlier[0].pattern.problem.axis.dated:
        wanted, got = ("numbers", "stamps") if job.problem.axis.dated else ("stamps", "numbers")
        detail = f"Expected times as {wanted}, like those of run {brief(earlier[0].name)}; got {got}."
        raise refuse(pointer("runs", name), f"{detail} Write every run's times the same way.")


class _Size(NamedTuple):
    values: int
    bytes: float
    seconds: float


def _size_of(job: Job) -> _Size:
    problem, seconds = job.problem, _SECONDS_A_RUN
    if job.identify is None and problem.options.method == "optimal":
        seconds += cost_of(planner_for(problem, job.start)).seconds
    return _Size(count_values(job.request), result_bytes(problem.system, problem.wanted), seconds)


def _too_many(limits: Limits, total: _Size, count: int, runs: int) -> InvalidProblem:
    if total.values > limits.max_values:
        found = f"hold {total.values:,} values, and the limit is {limits.max_values:,}."
    elif total.bytes > limits.max_result_bytes:
        found = (
            f"would give a result of {total.bytes / 2**20:,.4g} MiB, and the limit is "
            f"{limits.max_result_bytes / 2**20:,.4g} MiB. Report fewer times, lags or grids."
        )
    else:
        found = f"would take about {total.seconds:,.3g} s, and the limit is {limits.max_work_seconds:,g} s."
    return refuse(
        "/runs", f"The first {count:,} of the {runs:,} runs {found} Divide the runs among several jobs."
    )
