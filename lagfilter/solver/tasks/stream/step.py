"""A stream's step, chosen before any row has come by filtering a short simulated run."""

import math
from dataclasses import replace

import numpy as np

from lagfilter.solver.errors import SolveFailed, refuse
from lagfilter.solver.model.probing import scattered
from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.model.time_scales import feedback_time, settling_time
from lagfilter.solver.results import Collector
from lagfilter.solver.tasks.accuracy.solution import solve_to_tolerance, starting_resolution
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.simulate import run_simulation

_ROWS = 32
"""The simulated run has this many rows: enough for a wide range of spacings, and quick to filter."""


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
    try:
        drawn = run_simulation(pilot, start._replace(step=start.step / 2), Collector())
        pilot = replace(pilot, task="filter", rows=drawn)
        solution = solve_to_tolerance(pilot, start, Stages(Collector()), None)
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
    return _tidy(step), list(solution.warnings(pilot))


def _empty_rows(sensor: SensorModel, times: np.ndarray) -> Rows:
    starts = np.append(0.0, times[:-1]) if sensor.mode == "continuous" else None
    return Rows(times, times, np.zeros((len(times), sensor.equation.rows)), starts=starts)


def _tidy(step: float) -> float:
    """The next round number down, on which round times are likely to fall."""
    decade = 10.0 ** math.floor(math.log10(step))
    return float(
        f"{decade * max(each for each in (1, 1.25, 2, 2.5, 5) if each * decade <= step * (1 + 1e-9)):.3g}"
    )
