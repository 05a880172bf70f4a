"""A nonlinear stream's step, which follows the real rows, as such a model's speed depends on its state."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Columns
from lagfilter.solver.tasks.accuracy.distance import tracks_apart
from lagfilter.solver.tasks.stream.recent import Ran
from lagfilter.solver.tasks.stream.state import State

_AIM = 0.25
"""Two runs over the recent rows may differ by this share of the tolerance, since such errors add up."""
_ROOM = 32
"""The step is doubled if the difference is smaller by this factor, of which doubling takes 4."""
_MOST_HALVINGS, _RETRIES = 12, 4
"""In one update; and of those, after a run fails, since the step itself may be the cause."""
_STEPS_AT_FIRST = 4
"""So many steps span the model's memory or, without one, the clock's first move."""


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
    step, best, difference = min(state.step or longest, _STEPS_AT_FIRST * longest), None, math.inf
    for halvings in range(_MOST_HALVINGS + 1):
        try:
            best = run(Resolution(step, halved=True), True), step
        except (SolveFailed, InvalidProblem) as error:
            if best is not None:
                break  # a shorter step costs too much
            if isinstance(error, InvalidProblem) or halvings == _RETRIES:
                raise
        else:
            if (difference := _difference(best[0], run, step)) <= _AIM * tolerance:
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


def _difference(fine: Ran, run: Callable[[Resolution, bool], Ran], step: float) -> float:
    try:
        return tracks_apart(_tracks(fine), _tracks(run(Resolution(2 * step), False)))
    except SolveFailed:
        return math.inf


def _tracks(ran: Ran) -> Columns:
    parts = [ran.estimate, *ran.estimate["lagged"]]
    return {key: np.array([part[key] for part in parts]) for key in ("mean", "covariance")}
