"""The times at which something in a continuous model jumps. With a node at each, no step straddles one."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.equation import LinearEquation, LinearTerm
from lagfilter.solver.model.features import too_rough
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.survey import MOST_CELLS, Curve, cut, instant
from lagfilter.solver.plan.refinement import refinement_for
from lagfilter.solver.plan.shifted import Shifted
from lagfilter.solver.plan.signal import delayed
from lagfilter.solver.plan.timeline import Search
from lagfilter.solver.spec.intervals import Range, tightened

_STANDSTILL = 1e-12
"""A delay whose slope is 1 but for rounding keeps reading one time, and does not turn back."""
BISECTIONS = 56
"""Enough halvings of a gap to reach the last bit of a time."""


def _along_time(problem: Problem) -> list[LinearEquation]:
    """The equations that are integrated over time. A sampled sensor's is not, so its jumps need no nodes."""
    system = problem.system
    return [*system.integrated, *(sensor.equation for sensor in system.sensors_in("volterra"))]


def _jumps_by_input(problem: Problem) -> dict[str | None, Floats]:
    """The sorted times at which each input jumps, and under None those at which the state's past may."""
    initial = problem.system.initial
    continuous = initial.history == "stationary" or (initial.history == "given" and initial.mean.constant)
    past = np.empty(0) if continuous else np.sort(np.append(initial.mean.breaks, 0.0))
    read = {term.input for equation in _along_time(problem) for term in equation.input_terms}
    return {None: past} | {name: each.changes for name, each in problem.inputs.items() if name in read}


def fixed_breaks(problem: Problem) -> Iterator[Shifted]:
    """Sorted series of the jump times that need no search. None is empty.

    They are the start, the coefficients' and measures' jumps, and the times at which a fixed delay or the end
    of a window reads a jump.
    """
    yield Shifted(np.zeros(1))
    jumps = _jumps_by_input(problem)
    for equation in _along_time(problem):
        yield from (Shifted(each.breaks) for each in equation.coefficients() if len(each.breaks))
        for term in equation.terms + equation.input_terms:
            if term.varying is None and len(times := jumps[term.input]):
                yield from (Shifted(times, -delay) for delay in {term.nearest, term.farthest})
    for sensor in problem.system.sensors_in("volterra"):
        if len(times := sensor.measure.jump_times):
            yield Shifted(np.sort(times))


def jump_reads(problem: Problem) -> Iterator[Shifted]:
    """Where Volterra sensors read the state at their measures' jumps; some of these may be before t₀."""
    for sensor in problem.system.sensors_in("volterra"):
        times = sensor.measure.jump_times
        yield from (delayed(times, term) for term in sensor.equation.terms)


def moving_breaks(problem: Problem) -> list[Callable[[Floats], Floats]]:
    """Functions that take a regular mesh of times, and give the extra times that it needs.

    Those lie in pulses, and where a varying delay reads a jump. This is for solvers that have no `Timeline`.
    """

    def at_features(times: Floats) -> Floats:
        refinement = refinement_for(problem, float(times[1] - times[0]), halved=False)
        return times[:0] if refinement is None else np.concatenate(refinement.nodes(0.0, float(times[-1])))

    def at_crossings(search: Search, times: Floats) -> Floats:
        return search(float(times[0]), float(times[-1]))

    return [at_features, *(partial(at_crossings, search) for search in delayed_breaks(problem))]


def delayed_breaks(problem: Problem) -> list[Search]:
    """For each varying delay, a search for the times at which it reads a jump."""
    return [partial(_reads_of_jumps, term, levels) for term, levels in jumps_read_late(problem)]


def jumps_read_late(problem: Problem) -> list[tuple[LinearTerm, Floats]]:
    """Each term whose delay varies and may read a jump, with the sorted times of those jumps."""
    jumps = _jumps_by_input(problem)
    return [
        (term, levels)
        for equation in _along_time(problem)
        for term in equation.terms + equation.input_terms
        if term.varying is not None and len(levels := jumps[term.input])
    ]


def _reads_of_jumps(term: LinearTerm, levels: Floats, since: float, until: float) -> Floats:
    """The times from `since` to `until` at which t − delay(t) crosses one of the sorted jump times `levels`.

    Time is first split into cells in which t − delay(t) is monotonic or near no jump, so that none is missed.
    """
    assert term.varying is not None
    delay = Curve.of(term.varying.formulas[0].expression, term.varying.parameters)
    starts, ends = cut(np.array([since]), np.array([until]))
    edges, spent = [starts, ends[-1:]], 0
    while len(starts):
        if (spent := spent + len(starts)) > MOST_CELLS:
            raise too_rough(term.varying.where, float(starts.min()))
        (shortest, longest), (slowest, fastest) = _ranges(delay, starts, ends)
        near = np.searchsorted(levels, starts - longest) < np.searchsorted(levels, ends - shortest, "right")
        turns = (slowest < 1 - _STANDSTILL) & (fastest > 1 + _STANDSTILL)
        unsure = near & turns & (ends - starts > instant(starts, ends))
        starts, ends = cut(starts[unsure], ends[unsure])
        edges.append(starts)
    return _crossings(partial(_time_read, term), levels, np.unique(np.concatenate(edges)))


def _ranges(curve: Curve, starts: Floats, ends: Floats) -> tuple[Range, Range]:
    with np.errstate(all="ignore"):
        bounds = tightened(curve.enclose(starts, ends))
    return bounds.value, bounds.slope


def _time_read(term: LinearTerm, times: Floats) -> Floats:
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
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        beyond = (function(middle) >= level) == rising
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return high
