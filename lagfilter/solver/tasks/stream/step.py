"""A stream's step, chosen before any row has come by filtering a short simulated run."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lagfilter.solver.errors import InvalidProblem, SolveFailed, refuse
from lagfilter.solver.model.probing import scattered
from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.model.time_scales import feedback_time, settling_time
from lagfilter.solver.plan.history import sharpest_noise
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Collector
from lagfilter.solver.tasks.accuracy.budget import cost_of, fits, planner_for
from lagfilter.solver.tasks.accuracy.solution import Solution, solve_to_tolerance, starting_resolution
from lagfilter.solver.tasks.accuracy.windows import resolving_step, unseen_error
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.simulate import run_simulation
from lagfilter.solver.tasks.stream import oversight

_ROWS = 32
"""The simulated run has this many rows: enough for a wide range of spacings, and quick to filter."""
_USUAL_VALUES = 600
"""The search for a step seldom needs to hold more values than this, which takes little memory."""
_MOST_SPREAD = 1e8
"""A vaguer prior means an unknown start, and not a huge one. No step could follow a draw from it."""


class _Overseen(Collector):
    def progress(self, fraction: float) -> None:
        oversight.proceed()


def choose_step(problem: Problem) -> tuple[float, list[str]]:
    """A step for the stream whose model and lags `problem` has, and warnings if it misses the tolerance."""
    system = problem.system
    scale = min(feedback_time(system), 2 * settling_time(system), 10 * system.memory or math.inf)
    horizon = max(4 * (scale if math.isfinite(scale) else 1.0), 4 * system.memory)
    # Close together at first and then far apart, since either kind of row can need the shorter step.
    times = horizon * ((np.arange(1, _ROWS + 1) - 0.3 * scattered(_ROWS)[::-1]) / _ROWS) ** 2
    rows = {name: _empty_rows(sensor, times) for name, sensor in system.sensors.items()}
    wanted = Wanted(times, np.minimum(problem.wanted.lags, horizon))
    pilot = replace(problem, task="simulate", rows=rows, wanted=wanted)
    start = starting_resolution(pilot)
    assert start.step is not None
    finer = start._replace(step=start.step / 2)
    oversight.hold(held := cost_of(planner_for(pilot, finer)).held)
    try:
        drawn = run_simulation(_less_vague(pilot), finer, _Overseen())
        pilot = replace(pilot, task="filter", rows=drawn)
        solution = _search(pilot, start, held)
    except SolveFailed as error:
        raise refuse(
            "/options/step", f"No step could be chosen, so give one. A trial run failed: {error}"
        ) from None
    # The real rows will not be these: leave a margin, and do not count on their nodes to help.
    step = solution.resolution.step or start.step
    if solution.resolution.halved:
        step = min(step, horizon / _ROWS / 2)
    if solution.error > problem.options.tolerance / 4:
        step /= 2
    # A search that stopped at the limits has no room for that margin.
    while not fits(pilot, cost_of(planner_for(pilot, Resolution(_tidy(step))))) and step < start.step:
        step *= 1.25
    return _tidy(step), list(solution.warnings(pilot))


def given_step_warnings(problem: Problem, step: float) -> list[str]:
    """Of a step that the user chose, what the coarse filter will not be able to show."""
    if (error := unseen_error(problem, step)) <= problem.options.tolerance:
        return []
    return [
        f"The step {step:g} is too long for a sensor's window, and may leave an error of {error:.2g}. "
        f"Use less than {resolving_step(problem.system):.3g}, or leave options.step out."
    ]


def _less_vague(pilot: Problem) -> Problem:
    """With no variance of the prior above `_MOST_SPREAD` times the sharpest noise."""
    initial = pilot.system.initial
    if initial.history == "stationary" or not initial.covariance.constant:
        return pilot
    most, fixed = _MOST_SPREAD * sharpest_noise(pilot), initial.covariance.fixed
    scale = 1 / np.sqrt(np.maximum(fixed[0].diagonal() / most, 1.0))
    initial = replace(initial, covariance=replace(initial.covariance, fixed=fixed * np.outer(scale, scale)))
    return replace(pilot, system=replace(pilot.system, initial=initial))


def _search(pilot: Problem, start: Resolution, held: float) -> Solution:
    """Solve the pilot to its tolerance, where `held` is the values held at half the first step.

    Only the limit on values held says beforehand what memory a search may take. So it is tried under a low
    limit first, and most streams never have to ask for the most that there is.
    """
    if held <= _USUAL_VALUES < pilot.limits.max_window:
        scope = replace(pilot.system.scope, limits=replace(pilot.limits, max_window=_USUAL_VALUES))
        small = replace(pilot, system=replace(pilot.system, scope=scope))
        oversight.hold(_USUAL_VALUES)
        with suppress(InvalidProblem, SolveFailed):
            solution = solve_to_tolerance(small, start, Stages(_Overseen()), None)
            if solution.error <= pilot.options.tolerance:
                return solution
    oversight.hold(pilot.limits.max_window)
    return solve_to_tolerance(pilot, start, Stages(_Overseen()), None)


def _empty_rows(sensor: SensorModel, times: np.ndarray) -> Rows:
    starts = np.append(0.0, times[:-1]) if sensor.mode == "continuous" else None
    return Rows(times, times, np.zeros((len(times), sensor.equation.rows)), starts=starts)


def _tidy(step: float) -> float:
    """The next round number down, on which round times are likely to fall."""
    decade = 10.0 ** math.floor(math.log10(step))
    return float(
        f"{decade * max(each for each in (1, 1.25, 2, 2.5, 5) if each * decade <= step * (1 + 1e-9)):.3g}"
    )
