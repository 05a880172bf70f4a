"""A job's request read into a problem."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.errors import InvalidProblem, pointer, refuse
from lagfilter.solver.limits import Limits
from lagfilter.solver.model.axis import Axis, as_times
from lagfilter.solver.model.default_before import Run, default_before_warning
from lagfilter.solver.model.earlier import EarlierParts
from lagfilter.solver.model.input_series import read_before, read_input_rows
from lagfilter.solver.model.inputs import HeldInput, held_input
from lagfilter.solver.model.mixed_units import find_mixed_units
from lagfilter.solver.model.noise_only import noise_only_warnings
from lagfilter.solver.model.nonlinear_limits import check_nonlinear_job
from lagfilter.solver.model.probing import check_over_time
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.rows import Rows, read_rows, require_distinct, row_warnings, with_intervals
from lagfilter.solver.model.scope import Scope
from lagfilter.solver.model.system import System, read_system, with_inputs
from lagfilter.solver.model.wanted import read_wanted
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.solver.spec.model import Model
from lagfilter.solver.spec.requests import JobRequest, StreamUpdate


def read_job(request: JobRequest, limits: Limits) -> Problem:
    """Check a request and turn it into a problem, with its warnings. Raises InvalidProblem."""
    require_few_values(request, limits)
    mixed_units = find_mixed_units(request)
    try:
        problem = replace(_read_problem(request, limits), mixed_units=mixed_units)
    except InvalidProblem as error:
        # A time in another unit is often the cause of a refusal elsewhere, such as of too many outputs.
        raise InvalidProblem([*error.errors, *mixed_units]) from None
    return replace(problem, warnings=tuple(_warnings(request, problem)))


def _read_problem(request: JobRequest, limits: Limits) -> Problem:
    axis = read_axis(request.model, [*series_times(request)], request.output.times)
    system = read_system(request.model, Scope(request.model.parameters, axis, limits))
    check_nonlinear_job(request, system.equations())
    require_known(request, system)
    rows = {name: _rows(request, name, system) for name in request.observations}
    problem = Problem(request.task, system, {}, rows, read_wanted(request, system, rows), request.options)
    problem.inputs.update(
        {name: _input(request, name, system, problem.rounding) for name in system.input_widths}
    )
    problem = replace(problem, system=with_inputs(system, request.model, problem.inputs))
    check_over_time(problem.system, problem.end)
    return problem


def with_parameters(
    problem: Problem, request: JobRequest, values: Mapping[str, float], earlier: EarlierParts | None = None
) -> Problem:
    """The same data under other parameter values. `earlier` must serve only this request."""
    inputs = dict(problem.inputs)
    scope = problem.system.scope.renewed({**request.model.parameters, **values}, inputs, earlier)
    for name, series in request.inputs.items():
        entries = series.before if isinstance(series.before, list) else [series.before]
        if any(isinstance(entry, str) and (entry != "first" or entry in values) for entry in entries):
            read = partial(_input, request, name, replace(problem.system, scope=scope), inputs[name].rounding)
            inputs[name] = scope.part(pointer("inputs", name), entries, read)
    return replace(problem, system=read_system(request.model, scope), inputs=inputs)


def series_times(request: JobRequest | StreamUpdate) -> Iterable[NDArray[Any]]:
    """The times [R], as written, of each sensor and input that has any."""
    for series in (*request.observations.values(), *request.inputs.values()):
        if series.times is not None and len(series.times):
            yield series.times


def read_axis(model: Model, row_times: list[NDArray[Any]], other_times: NDArray[Any] | None = None) -> Axis:
    """The time axis, with t₀ from the model or else from the rows (or `other_times`, if there are none)."""
    start, period = model.initial.time, (model.period or 1.0) if model.type == "discrete" else None
    if not row_times and other_times is not None and other_times.size:
        row_times = [other_times]
    if start is None:
        start = "first" if row_times and row_times[0].dtype.kind == "M" else 0.0
    if start != "first":
        return Axis(as_times(start), model.time_unit, period)
    alike = [times.min() for times in row_times if times.dtype == row_times[0].dtype]
    return Axis(np.asarray(min(alike, default=0.0)), model.time_unit, period, from_data=True)


def require_few_values(request: JobRequest | StreamUpdate, limits: Limits) -> None:
    """Refuse a request whose series hold more than `limits.max_values` values in all."""
    count = 0
    for part, name, size in _series_sizes(request):
        if (count := count + size) > limits.max_values:
            detail = f"Expected at most {limits.max_values:,} values in all, got {count:,} or more."
            raise refuse(pointer(part, name, "values"), f"{detail} Split the data, or feed a stream.")


def count_values(request: JobRequest) -> int:
    """How many values its series hold, as `limits.max_values` counts them."""
    return sum(size for _, _, size in _series_sizes(request))


def _series_sizes(request: JobRequest | StreamUpdate) -> Iterable[tuple[str, str, int]]:
    for part, group in (("observations", request.observations), ("inputs", request.inputs)):
        for name, series in group.items():
            arrays = (array for array in (series.values, series.times) if array is not None)
            yield part, name, max((array.size for array in arrays), default=0)


def require_known(request: JobRequest | StreamUpdate, system: System) -> None:
    """Refuse a series for a sensor or an input that the model does not have."""
    for name in request.observations:
        if name not in system.sensors:
            detail = f"The model has no sensor {brief(name)}. {suggest(name, system.sensors)}"
            raise refuse(pointer("observations", name), detail)
    for name in request.inputs:
        if name not in system.input_widths:
            detail = (
                f"No term of the model reads an input {brief(name)}. {suggest(name, system.input_widths)}"
            )
            raise refuse(pointer("inputs", name), detail)


def _rows(request: JobRequest, name: str, system: System) -> Rows:
    series, sensor, axis = request.observations[name], system.sensors[name], system.scope.axis
    where = pointer("observations", name)
    if series.times is not None and len(series.times) * sensor.equation.rows > system.scope.limits.max_values:
        detail = (
            f"These rows hold more than the limit of {system.scope.limits.max_values:,} values. Send fewer."
        )
        raise refuse(f"{where}/times", detail)
    rows = read_rows(series, where, sensor, axis, needs_values=request.task not in ("covariance", "simulate"))
    if sensor.mode != "sampled":
        require_distinct(rows, where, axis)
    return with_intervals(rows, series, where, axis) if sensor.mode == "continuous" else rows


def _matters(request: JobRequest, name: str, system: System) -> bool:
    """Whether the answer depends on this input. A covariance does only through a matrix or the noise."""
    if request.task != "covariance":
        return True
    return name in system.scope.signals and any(
        coefficient.reads_inputs and coefficient is not equation.offset
        for equation in system.equations()
        if any(term.input == name for term in equation.input_reads)
        for coefficient in equation.coefficients()
    )


def _input(request: JobRequest, name: str, system: System, rounding: float) -> HeldInput:
    where = pointer("inputs", name)
    width, series = system.input_widths[name], request.inputs.get(name)
    if series is None:
        reads = system.reads_of(name)
        if not reads or not _matters(request, name, system):
            # Any value will do, and an offset such as log(u) is finite at 1.
            return HeldInput(np.empty(0), np.ones((1, width)) * (name in system.scope.signals))
        detail = (
            f"There is no input {brief(name)}. {suggest(name, request.inputs)} Add its series to `inputs`."
        )
        listed = request.model.inputs
        raise refuse(
            f"/model/inputs/{listed.index(name)}" if name in listed else f"{reads[0].where}/input", detail
        )
    times, values = read_input_rows(series, where, system.scope, width)
    before = read_before(series, where, system.scope, times, values)
    return held_input(times, values, before, rounding, system.initial.history == "stationary")


def _warnings(request: JobRequest, problem: Problem) -> Iterable[str]:
    yield from problem.system.scope.warnings
    yield from (fault.detail for fault in problem.mixed_units)
    if problem.rows and request.task != "simulate":
        yield from noise_only_warnings(problem.system)
    run = Run(request.model, problem.system, problem.rows, problem.end or None, request.fit)
    for name, series in request.inputs.items():
        # Two rows at one time are how a step is logged. More suggest times that lost their last digits.
        supplied, held = len(() if series.times is None else series.times), len(problem.inputs[name].times)
        if supplied > 2 * held:
            yield (
                f"Input {name!r} has {supplied:,} rows at only {held:,} different times. Of the rows at one "
                "time the last holds, and the others have no effect. Check that the times are complete."
            )
        if series.before is None and _matters(request, name, problem.system):
            width = problem.system.input_widths[name]
            times, values = read_input_rows(series, pointer("inputs", name), problem.system.scope, width)
            if warning := default_before_warning(name, times, values, run):
                yield warning
    for name, rows in problem.rows.items():
        yield from row_warnings(rows, request.observations[name], name, problem.axis)
    first = min((rows.times.min() for rows in problem.rows.values() if len(rows) > 1), default=0.0)
    if request.model.initial.time is None and first > 1000 * (problem.end - first) > 0:
        yield (
            "The model starts at time 0 and the first row is at "
            f"{problem.axis.describe(first)}, so the prior "
            "has run that long without data. If it describes the first row, set "
            'model.initial.time to "first".'
        )
