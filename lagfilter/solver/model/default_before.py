"""The warning for an input that is running at the start, but is taken to be zero until its first row."""

from collections.abc import Iterator, Mapping
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.input_series import first_given
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import System
from lagfilter.solver.spec import model as spec
from lagfilter.solver.spec.coefficients import Table
from lagfilter.solver.spec.expression import Expression, parse_expression
from lagfilter.solver.spec.graph import Node
from lagfilter.solver.spec.requests import Bounds

_TIMES_TRIED = 257
"""At how many times a varying delay is evaluated, while it can still reach back past the first row."""
_PARAMETERS_TRIED = 256
"""At how many points within a fit's bounds a delay is evaluated: every corner, for up to eight parameters."""


class _Read(NamedTuple):
    """Where a term or an equation reads an input."""

    sensor: str | None  # None in the dynamics
    channels: Flags
    delay: Expression | Node | float | None  # for a window, its farthest lag
    longest: float | None  # of a delay that varies


class Run(NamedTuple):
    """What decides at which times the inputs are read."""

    model: spec.Model
    system: System
    rows: Mapping[str, Rows]
    end: float | None  # how far the dynamics run; None if they never do
    fit: Mapping[str, Bounds]


def default_before_warning(name: str, times: Floats, values: Floats, run: Run) -> str | None:
    """The warning for input `name`, if it starts at a value other than 0 and a term reads it earlier.

    This is for an input with no `before`. `times` [R] and `values` [R, k] are its rows as supplied.
    """
    axis = run.system.scope.axis
    rounding = axis.rounding(run.end or 0.0)
    if times.min(initial=np.inf) > rounding:
        return None
    since, first = first_given(times, values)
    running = np.abs(first) > 0  # false for NaN too
    if not running.any():
        return None
    for read in _reads_of(name, run):
        if not (channels := running & read.channels).any():
            continue
        channel = int(np.where(channels, since, -np.inf).argmax())
        if read.sensor is None and run.model.initial.history == "stationary":
            reader = "the stationary history"
        elif _reads_before(float(since[channel]), read, run):
            reader = "a term" if read.delay is None else "a delayed term"
        else:
            continue
        return (
            f"Input {name!r} begins with {first[channel]:g} at {axis.describe(since[channel])}, and {reader} "
            "reads it earlier, where it is taken to be 0. If it was already at that value, give the input "
            '"before": "first". If it was switched on then, give it "before": 0.'
        )
    return None


def _reads_of(name: str, run: Run) -> Iterator[_Read]:
    """The reads of this input in the dynamics, and in each sensor that has rows."""
    scope, limits = run.system.scope, run.system.scope.limits
    for sensor in (None, *run.rows):
        written = run.model.dynamics if sensor is None else run.model.sensors[sensor]
        for term in (term for term in written.terms if term.input == name):
            delay: Any = term.delay
            if isinstance(delay, str):
                delay = parse_expression(delay, limits.max_expression_length, limits.max_expression_depth)
            longest = None if term.max_delay is None else scope.number(term.max_delay, "")
            yield _Read(sensor, _columns_written(term.matrix), delay, longest)
        equation = run.system.dynamics if sensor is None else run.system.sensors[sensor].equation
        for timed, lags in (read for read in equation.graph_reads if read.term.input == name):
            longest = timed.farthest if timed.varying else None
            yield _Read(sensor, np.ones(1, bool), lags[-1] if lags else None, longest)


def _columns_written(matrix: Any) -> Flags:
    """The channels with an entry other than a plain 0. A parameter that is 0 now may not stay so in a fit."""
    pieces = matrix.values if isinstance(matrix, Table) else [matrix]
    return np.asarray(np.vstack([np.array(piece, object, ndmin=2) != 0 for piece in pieces]).any(axis=0))


def _reads_before(time: float, read: _Read, run: Run) -> bool:
    """Whether the term reads its input earlier than `time`, under any delay that a fit may try."""
    sensor, scope, period = read.sensor, run.system.scope, run.system.scope.axis.period
    if sensor is None:
        if run.end is None:
            return False
        begin, end, instants = 0.0, run.end, None
    else:
        rows = run.rows[sensor]
        if (missing := np.isnan(rows.values)).any():
            rows = rows.take(~missing.all(axis=1))
        if not len(rows):
            return False
        begin, end = 0.0 if rows.starts is None else float(rows.starts.min()), float(rows.times.max())
        instants = rows.times if run.model.sensors[sensor].mode == "sampled" else None
    if instants is None and read.longest is None:  # a fixed delay reaches furthest back at the beginning
        instants = np.array([begin])
    elif instants is None:
        instants = np.linspace(begin, np.clip(time + (read.longest or 0.0), begin, end), _TIMES_TRIED)
        instants = instants if period is None else period * np.floor(instants / period)
    limit = time - scope.axis.rounding(end + abs(time))
    return any((instants - delays < limit).any() for delays in _delays(read.delay, instants, run))


def _delays(delay: Expression | Node | float | None, instants: Floats, run: Run) -> Iterator[Any]:
    """The delay at `instants`: once, or in a fit for each of many values of its parameters."""
    if not isinstance(delay, Expression | Node):
        yield delay or 0.0
        return
    fitted = {name: bounds for name, bounds in run.fit.items() if name in delay.names}
    count = max(2, int(_PARAMETERS_TRIED ** (1 / max(len(fitted), 1))))
    points = product(*(np.linspace(bounds.max, bounds.min, count) for bounds in fitted.values()))
    for point in islice(points, _PARAMETERS_TRIED):
        yield delay({**run.model.parameters, **dict(zip(fitted, point, strict=True)), "t": instants})
