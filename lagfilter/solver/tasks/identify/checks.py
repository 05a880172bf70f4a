"""What a job must be for its plant to be identified."""

from collections.abc import Sequence

import numpy as np

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.spec.base import brief
from lagfilter.solver.spec.model import Model
from lagfilter.solver.spec.requests import IdentifyRequest, JobRequest
from lagfilter.solver.tasks.identify.plant_log import PlantLogs, read_logs

_MOST_INPUTS, _FEWEST_READINGS, _READINGS_AN_INPUT, _READINGS_A_RUN = 8, 6, 6, 4
_WIDEST = 1e50
"""Of a series' spread, and of its inverse. The model holds squares of such spreads and of their ratios."""
_ROWS_A_RUN = 300
"""A run, however short, costs as much as so many rows."""
_SECONDS_A_ROW = 3e-4
"""For one input. Measured on long logs; the time grows about as the square of the number of inputs."""


def stand_in(request: IdentifyRequest) -> JobRequest:
    """A filter's job with the same series and outputs, through which they are read and checked."""
    if len(request.observations) != 1:
        detail = f"Expected the series of one sensor, the plant's output; got {len(request.observations)}."
        raise refuse("/observations", f"{detail} Identify each output in a job of its own.")
    if not 0 < len(request.inputs) <= _MOST_INPUTS:
        detail = f"Expected 1 to {_MOST_INPUTS} inputs, got {len(request.inputs)}."
        raise refuse("/inputs", f"{detail} Give the series of each thing that was moved, such as a valve.")
    ((sensor, series),) = request.observations.items()
    if series.variances is not None:
        where = pointer("observations", sensor, "variances")
        raise refuse(
            where, "The noise is found from the readings. Leave this out, or write a model and fit it."
        )
    for group, name, each in [
        ("observations", sensor, series),
        *(("inputs", *each) for each in request.inputs.items()),
    ]:
        if each.values is not None and each.values.ndim > 1 and each.values.shape[1] != 1:
            detail = (
                f"Expected one channel, got {each.values.shape[1]}. Give each column a series of its own."
            )
            raise refuse(pointer(group, name, "values"), detail)
    model = {
        "type": "delay",
        "states": ["response"],
        "time_unit": request.identify.time_unit,
        "dynamics": {"terms": [{"matrix": 1, "input": name} for name in request.inputs], "noise": 1},
        "sensors": {sensor: {"terms": [{"matrix": 1}], "noise": 1}},
        "initial": {"time": "first", "covariance": 1},
    }
    inputs = {
        name: each if each.before is not None else each.model_copy(update={"before": "first"})
        for name, each in request.inputs.items()
    }
    return JobRequest.model_construct(
        model=Model.model_validate(model),
        inputs=inputs,
        observations=request.observations,
        output=request.output,
        options=request.options,
    )


def require_poolable(problem: Problem, first: Problem) -> None:
    """Refuse a run that has no readings, or other series than the `first` run."""
    for group, own, wanted in (
        ("observations", problem.rows, first.rows),
        ("inputs", problem.inputs, first.inputs),
    ):
        if own.keys() != wanted.keys():
            first_names, names = (", ".join(map(brief, each)) for each in (wanted, own))
            detail = f"Expected the first run's {group}, {first_names}; got {names}."
            raise refuse(f"/{group}", f"{detail} Give every run the same.")
    ((sensor, rows),) = problem.rows.items()
    if np.isnan(rows.values).all():
        raise refuse(pointer("observations", sensor, "values"), "There are no readings. Leave this run out.")


def require_identifiable(requests: Sequence[IdentifyRequest], problems: Sequence[Problem]) -> PlantLogs:
    """The runs' logs, from the problems of their `stand_in`. Refuses empty or too long ones."""
    request, problem, (sensor,) = requests[0], problems[0], problems[0].rows
    where = pointer("observations", sensor, "values")
    fewest = (
        _FEWEST_READINGS + _READINGS_AN_INPUT * len(request.inputs) + _READINGS_A_RUN * (len(requests) - 1)
    )
    series = [each.rows[sensor] for each in problems]
    if (count := sum(len(np.unique(rows.times[~np.isnan(rows.values[:, 0])])) for rows in series)) < fewest:
        raise refuse(where, f"Expected readings at {fewest} or more times, got {count}. Log for longer.")
    if request.options.method != "optimal":
        raise refuse("/options/method", 'An identification takes only "optimal". Leave this out.')
    given = [
        {name for name, each in run.inputs.items() if each.before not in (None, "first", ["first"])}
        for run in requests
    ]
    logs = read_logs(problems, list(request.inputs), given)
    log = logs.first
    if not log.size:
        raise refuse(
            where, f"The sensor {brief(sensor)} always reads {log.median:g}. Choose a column that moves."
        )
    sizes = {where: log.size} | {pointer("inputs", each.name, "values"): each.size for each in log.drives}
    for place, size in sizes.items():
        if size and not 1 / _WIDEST < size < _WIDEST:
            detail = f"Expected values that vary by between {1 / _WIDEST:g} and {_WIDEST:g}, got {size:.3g}."
            raise refuse(place, f"{detail} Use another unit, or write a logger's error codes as missing.")
    if not any(drive.size for drive in log.drives):
        drive = log.drives[0]
        raise refuse(
            pointer("inputs", drive.name),
            f"The input {brief(drive.name)} never moved: it is {drive.level:g} up to the last reading, so "
            "the log cannot show what it does. Log a step in it. If it was stepped just as the log began, "
            "give its earlier value as `before`.",
        )
    length = logs.span * log.spacing
    if (bounds := request.identify.dead_time) and not 0 <= bounds.min < min(bounds.max, length):
        detail = f"Expected 0 ≤ min < max, with min less than the log's length of {length:g}."
        raise refuse("/identify/dead_time", f"{detail} Change them.")
    rows_and_changes = logs.count + sum(len(drive.changes) for run in logs.runs for drive in run.drives)
    rows_and_changes += _ROWS_A_RUN * len(logs.runs)
    if (seconds := _SECONDS_A_ROW * rows_and_changes * len(log.drives)) > problem.limits.max_work_seconds:
        detail = (
            f"This would take about {seconds:,.0f} s, and the limit is {problem.limits.max_work_seconds:g} s."
        )
        raise refuse(where, f"{detail} Use a part of the log, or fewer inputs.")
    return logs
