"""The times at which something in a continuous model jumps. With a node at each, no step straddles one."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.equation import Equation, Term
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.spec.expression import Expression


def _along_time(problem: Problem) -> list[Equation]:
    """A sampled sensor reads single instants, so its jumps need no nodes."""
    system = problem.system
    return [*system.integrated, *(sensor.equation for sensor in system.sensors_in("volterra"))]


def _jumps_read(problem: Problem, term: Term) -> Floats:
    """When the thing that a term reads jumps: an input at its rows, and the state possibly at t₀."""
    if term.input is not None:
        return problem.inputs[term.input].changes()
    initial = problem.system.initial
    continuous = initial.history == "stationary" or (initial.history == "given" and initial.mean.constant)
    return np.empty(0) if continuous else np.append(initial.mean.breaks, 0.0)


def fixed_breaks(problem: Problem) -> Iterator[Floats]:
    yield np.zeros(1)
    for equation in _along_time(problem):
        yield from (coefficient.breaks for coefficient in equation.coefficients())
        for term in equation.terms + equation.input_terms:
            if term.varying is None:
                yield from (_jumps_read(problem, term) + delay for delay in {term.nearest, term.farthest})
    for sensor in problem.system.sensors_in("volterra"):
        yield sensor.measure.jump_times


def jump_reads(problem: Problem) -> Iterator[Floats]:
    """Where Volterra sensors read the state at their measures' jumps; some of these may be before t₀."""
    for sensor in problem.system.sensors_in("volterra"):
        times = sensor.measure.jump_times
        yield from (times - term.delay(times) for term in sensor.equation.terms)


def moving_breaks(problem: Problem) -> list[Callable[[Floats], Floats]]:
    """Breaks that have to be searched for. Each function finds those between the times it is given."""
    searches: list[Callable[[Floats], Floats]] = []
    equations, rates = (
        _along_time(problem),
        [sensor.measure.rate for sensor in problem.system.sensors.values()],
    )
    for coefficient in [*rates, *(each for equation in equations for each in equation.coefficients())]:
        for switch in {switch for formula in coefficient.formulas for switch in formula.expression.switches}:
            if len(switch.names & {"t", "s"}) == 1 and "lag" not in switch.names:
                searches.append(
                    partial(_crossings, partial(_argument, switch, coefficient.parameters), np.zeros(1))
                )
    for equation in equations:
        for term in equation.terms + equation.input_terms:
            if term.varying is not None and len(levels := _jumps_read(problem, term)):
                searches.append(partial(_crossings, partial(_time_read, term), np.sort(levels)))
    return searches


def _argument(switch: Expression, parameters: dict[str, float], times: Floats) -> Floats:
    return np.asarray(switch({**parameters, "t": times, "s": times}))


def _time_read(term: Term, times: Floats) -> Floats:
    return times - term.delay(times)


def _crossings(function: Callable[[Floats], Floats], levels: Floats, times: Floats) -> Floats:
    """Where the function passes one of the sorted levels, by bisection between the `times`."""
    passed = np.searchsorted(levels, function(times), side="right")
    counts = np.abs(np.diff(passed))
    gaps = np.repeat(np.arange(len(counts)), counts)
    if not len(gaps):
        return np.empty(0)
    within = np.arange(len(gaps)) - np.repeat(np.cumsum(counts) - counts, counts)
    level = levels[np.minimum(passed[gaps], passed[gaps + 1]) + within]
    low, high, rising = times[gaps], times[gaps + 1], passed[gaps + 1] > passed[gaps]
    for _ in range(56):
        middle = (low + high) / 2
        beyond = (function(middle) >= level) == rising
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return high
