"""The parameters to fit: their bounds, which of them are delays, and the work that they make."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.solver.spec.expression import Expression, parse_expression
from lagfilter.solver.spec.graph import Node
from lagfilter.solver.spec.requests import JobRequest

_MOST_PARAMETERS = 100
"""The Hessian takes n² runs or more of the filter."""
_LARGEST_BOUND = 1e150
"""The largest size of a bound, chosen so that its square does not overflow."""
_RUNS_FOR_A_CLIMB, _RUNS_TO_CHECK_AND_POLISH = 3, 55
"""Measured averages, for each parameter. A fit that restarts takes up to four times the second."""
_CLIMBS_FOR_A_DELAY, _RUNS_TO_SCAN_A_DELAY = 6, 250
"""Measured averages, for one search of one delay."""


@dataclass(frozen=True)
class Parameter:
    """One entry of a request's `fit`."""

    name: str
    low: float
    high: float
    start: float
    is_delay: bool
    stride: float | None  # between the values that a discrete model's delay can take

    @property
    def by_decades(self) -> bool:
        """Whether it is searched on a log scale. One of fixed sign is often a variance or a rate."""
        return not self.is_delay and (self.low >= 0 or self.high <= 0)

    def lattice(self) -> Floats:
        """The values that a discrete model's delay can take, in rising order."""
        assert self.stride is not None
        first, last = (self.low - self.start) / self.stride, (self.high - self.start) / self.stride
        values = self.start + self.stride * np.arange(math.ceil(first - 1e-9), math.floor(last + 1e-9) + 1)
        return np.clip(values, self.low, self.high)


def read_parameters(request: JobRequest, problem: Problem) -> list[Parameter]:
    """The parameters in the order of the request's `fit`, which every array of their values follows."""
    known, delays, period = request.model.parameters, list(_delays(request, problem)), problem.axis.period
    found = []
    for name, bounds in request.fit.items():
        using = [expression for expression in delays if name in expression.names]
        stride = None
        if using and period is not None:
            # "dead_time - 9" moves by a period when the parameter does; "9 * samples" when it moves by 1.
            now, nudged = {**known, "t": 0.0}, {**known, "t": 0.0, name: known[name] + 1}
            slopes = [abs(float(expression(nudged) - expression(now))) for expression in using]
            stride = float(f"{period / min((slope for slope in slopes if slope > 0), default=1.0):.12g}")
        found.append(Parameter(name, bounds.min, bounds.max, known[name], bool(using), stride))
    return found


def by_name(parameters: list[Parameter], values: Floats) -> dict[str, float]:
    """`values` [parameters] by name."""
    return {each.name: value for each, value in zip(parameters, values.tolist(), strict=True)}


def starts_of(parameters: list[Parameter]) -> Floats:
    """The values [parameters] from which the search begins."""
    return np.array([each.start for each in parameters])


def bounds_of(parameters: list[Parameter]) -> Floats:
    """[2, parameters]: the least values, and the greatest."""
    return np.array([(each.low, each.high) for each in parameters]).T


def smooth(parameters: list[Parameter]) -> list[int]:
    """The indices of those that can move by any amount: all but a discrete model's delays."""
    return [index for index, each in enumerate(parameters) if not each.stride]


def delay_searches(parameters: list[Parameter]) -> int:
    """How many searches of one delay a fit usually makes: all but the last of several are searched twice."""
    return max(2 * sum(each.is_delay for each in parameters) - 1, 0)


def expected_runs(parameters: list[Parameter]) -> int:
    """Roughly how many times a fit runs the filter."""
    count, searches = len(parameters), delay_searches(parameters)
    search = _CLIMBS_FOR_A_DELAY * _RUNS_FOR_A_CLIMB * (count + 1) + _RUNS_TO_SCAN_A_DELAY
    return searches * search + _RUNS_TO_CHECK_AND_POLISH * (count + 1) + count**2


def _delays(request: JobRequest, problem: Problem) -> Iterator[Expression | Node]:
    limits = problem.limits
    yield from (lag for each in problem.system.equations() for read in each.graph_reads for lag in read.lags)
    for equation in (request.model.dynamics, *request.model.sensors.values()):
        for entry in (entry for term in equation.terms for entry in (term.delay, *(term.window or ()))):
            if isinstance(entry, str):
                yield parse_expression(entry, limits.max_expression_length, limits.max_expression_depth)


def check(request: JobRequest, problem: Problem) -> None:
    """Refuse a `fit` that cannot be run, or that is given to another task."""
    if request.task != "fit":
        if request.fit:
            raise refuse("/fit", f'`fit` is for "task": "fit", and the task is "{request.task}". Change one.')
        return
    if not 0 < len(request.fit) <= _MOST_PARAMETERS:
        detail = f"Expected 1 to {_MOST_PARAMETERS} parameters to fit, got {len(request.fit)}."
        raise refuse("/fit", detail + ' Name each with its bounds, as in {"k": {"min": 0, "max": 2}}.')
    for name, sensor in request.model.sensors.items():
        if sensor.gate is not None:
            detail = (
                "A fit cannot use a gate: trial models would keep different rows. Null the outliers instead."
            )
            raise refuse(pointer("model", "sensors", name, "gate"), detail)
    for name, bounds in request.fit.items():
        where, known = pointer("fit", name), request.model.parameters
        if name not in known:
            detail = (
                f"Unknown parameter {brief(name)}. {suggest(name, known)} Give it a "
                "start in model.parameters."
            )
            raise refuse(where, detail)
        if name not in problem.system.scope.used:
            raise refuse(where, f"No expression in the model uses {brief(name)}. Use it, or do not fit it.")
        if not -_LARGEST_BOUND < bounds.min < bounds.max < _LARGEST_BOUND:
            raise refuse(
                where, f"Expected min below max, within ±1e150; got {bounds.min:g} and {bounds.max:g}."
            )
        if not bounds.min <= known[name] <= bounds.max:
            detail = f"Expected a start from {bounds.min:g} to {bounds.max:g}, got {known[name]:g}."
            raise refuse(pointer("model", "parameters", name), f"{detail} Move it, or widen its bounds.")
    for each in read_parameters(request, problem):
        if each.stride and (count := (each.high - each.low) / each.stride) > problem.limits.max_window:
            detail = f"Expected at most {problem.limits.max_window:,} delays to try, got {count:,.4g}."
            raise refuse(pointer("fit", each.name), f"{detail} Narrow the bounds.")
