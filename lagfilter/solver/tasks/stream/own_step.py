"""A nonlinear stream's step, which follows the real rows, as such a model's speed depends on its state.

Each update is compared with a run at twice its step. That cannot show whether the knots are close enough for
a delay, which reads them only later, when they can no longer be changed. So once in each delay the same
comparison is made on a forecast, and that bounds the step until the next.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Columns
from lagfilter.solver.tasks.accuracy.distance import tracks_apart
from lagfilter.solver.tasks.accuracy.windows import resolving_step
from lagfilter.solver.tasks.stream.recent import Ran
from lagfilter.solver.tasks.stream.state import Outlook, State

_AIM = 0.25
"""Two runs over the recent rows may differ by this share of the tolerance, since such errors add up."""
_ROOM = 32
"""The step is doubled if the difference is smaller by this factor, of which doubling takes 4."""
_MOST_HALVINGS, _RETRIES = 12, 4
"""In one update; and of those, after a run fails, since the step itself may be the cause."""
_STEPS_AT_FIRST = 4
"""So many steps span the model's memory or, without one, the clock's first move."""
_DELAYS_AHEAD, _TIMES_AHEAD, _MOST_STEPS_A_DELAY = 2, 16, 1024
"""The forecast spans so many of the longest delay, is compared at so many times, and asks for at most so many
steps in that delay."""
Forecast = Callable[[Resolution, float, list[float]], Ran]
"""Runs at a resolution up to a time, and reports these lags."""


def with_outlook(forecast: Forecast, state: State, system: System, tolerance: float) -> State:
    """The state with a new bound on its step, if its last has run out."""
    delay, outlook = system.dynamics.memory, state.outlook
    if not delay or not state.clock or (outlook and state.clock < outlook.until):
        return state
    lags = np.linspace(0, _DELAYS_AHEAD * delay, _TIMES_AHEAD + 1).tolist()

    def run(resolution: Resolution) -> Ran:
        return forecast(resolution, state.clock + lags[-1], lags[1:-1])

    step = 2.0 ** math.floor(math.log2(delay / _STEPS_AT_FIRST))
    step = min(step, 2 * outlook.step) if outlook else step
    try:
        while step >= 2 * delay / _MOST_STEPS_A_DELAY:
            if _difference(run(Resolution(step, halved=True)), run, step) <= _AIM * tolerance:
                break
            step /= 2
    except (SolveFailed, InvalidProblem):
        # A forecast may leave the domain where rows will keep the estimate in it, or cost too much.
        step = min(2 * step, outlook.step) if outlook else step
    return replace(state, outlook=Outlook(state.clock + delay, step))


def run_at_own_step(
    run: Callable[[Resolution, bool], Ran], state: State, system: System, time: float, tolerance: float
) -> tuple[Ran, State]:
    """Run up to `time` at a step that agrees with twice itself. Returns the run, and the state with its step.

    `run` takes a resolution, and whether the run is the one that may be kept.
    """
    span = system.memory or time / max(state.moves, 1)
    longest = 2.0 ** math.floor(math.log2((span or 1.0) / _STEPS_AT_FIRST))
    if not time:
        return run(Resolution(longest), True), state
    bound = state.outlook.step if state.outlook else _STEPS_AT_FIRST * longest
    while bound > max(resolving_step(system), system.memory / _MOST_STEPS_A_DELAY):
        bound /= 2
    step, best, difference = min(state.step or longest, bound), None, math.inf
    for halvings in range(_MOST_HALVINGS + 1):
        try:
            best = run(Resolution(step, halved=True), True), step
        except (SolveFailed, InvalidProblem) as error:
            if best is not None:
                break  # a shorter step costs too much
            if isinstance(error, InvalidProblem) or halvings == _RETRIES:
                raise
        else:
            if (
                difference := _difference(best[0], lambda coarse: run(coarse, False), step)
            ) <= _AIM * tolerance:
                break
        step /= 2
    assert best is not None
    ran, step = best
    if difference > tolerance:
        missed = (
            f"The tolerance of {tolerance:g} is not met: at step {step:g} the error is estimated at "
            f"{difference:.2g}. Move the clock in shorter steps of `time`."
        )
        ran = ran._replace(warnings=[*ran.warnings, missed])
    return ran, replace(state, step=step * (2 if difference < _AIM * tolerance / _ROOM else 1))


def _difference(fine: Ran, run: Callable[[Resolution], Ran], step: float) -> float:
    try:
        return tracks_apart(_tracks(fine), _tracks(run(Resolution.checking(step))))
    except SolveFailed:
        return math.inf


def _tracks(ran: Ran) -> Columns:
    parts = [ran.estimate, *ran.estimate["lagged"]]
    return {key: np.array([part[key] for part in parts]) for key in ("mean", "covariance")}
