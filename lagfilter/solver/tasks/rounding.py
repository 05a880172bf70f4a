"""When the usual engine's rounding is too large to trust, and when a run can go back to that engine.

A loss is a bound on the error that rounding leaves in a pass, relative to the standard deviations.
"""

import numpy as np

from lagfilter.solver.engine.adjoint import OF_ADJOINT, OF_VARIANCE
from lagfilter.solver.engine.forward import Pass
from lagfilter.solver.engine.gaussian import (
    EXACT_READINGS,
    FACTOR_ROUNDING,
    GROWTH,
    ROUNDING,
    USED_READINGS,
    Gaussian,
)
from lagfilter.solver.engine.observe import VARIANCES
from lagfilter.solver.engine.square_root.factored import Factored, multiplied_out
from lagfilter.solver.engine.square_root.forward import RootPass
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.history import sharpest_noise
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.plan.planner import Chunk, Planner

UNKNOWN_ERROR = 1.0
"""The error reported when it cannot be estimated: a whole standard deviation."""
_NEGLIGIBLE, _ATTAINABLE = 1e-8, 1e-12
"""Where the answer is otherwise exact, rounding is negligible below a tenth of the tolerance, kept between
these two bounds."""
_BESIDE_A_STEP = 0.01
"""Where a step has an error of its own, rounding is negligible below this share of the tolerance."""
_ROOT_SECONDS, _ROOT_RUNS = 60.0, 100
"""The square-root engine may take so many seconds, plus so many times the usual engine's time."""
_READINGS_PER_STATE = 10
"""After so many readings for each state, the least variances so far show what readings lead to."""
_SMOOTHER_MARGIN = 50
"""P − P Λ P loses the square of the factor that it shrinks a variance by. ROUNDING is a bound, about so many
times the real rounding, and that margin is not needed twice."""
_NO_GAP = 1e4
"""If no variance grows by more than this factor, the run has had no gap in its data that matters."""
_STEADY = 2.0
"""Variances that change by less than this factor over a chunk are steady."""
_WORTH_CHECKING = 5e-3
"""If the square-root engine takes fewer seconds than this, it decides which values are known exactly."""
_ROOT_OPERATION, _ROOT_SQUARE, _ROOT_CUBE = 1e-6, 2e-9, 1e-9
"""The square-root engine's seconds: for an operation, more for each N², and to start, for each N³."""


def negligible(planner: Planner) -> float:
    """The rounding, relative to the deviations, that is neither reported nor worth more work."""
    tolerance, exact = planner.problem.options.tolerance, planner.step is None or planner.problem.axis.period
    return max(min(tolerance / 10, _NEGLIGIBLE) if exact else tolerance * _BESIDE_A_STEP, _ATTAINABLE)


def root_budget(planner: Planner) -> float:
    """The seconds that the square-root engine may take in one run. After that, rounding is reported."""
    return min(planner.problem.limits.max_work_seconds, _ROOT_SECONDS + _ROOT_RUNS * planner.cost.seconds)


def rounding_warnings(problem: Problem, error: float) -> list[str]:
    """What to say of the `error` that rounding has left in an answer."""
    if error <= problem.options.tolerance / 10:
        return []
    return [
        f"Rounding leaves an error estimated at {error:.2g} standard deviations, where the tolerance is "
        f"{problem.options.tolerance:g}. A long gap or a very sharp sensor has made some variances too small "
        "beside others for a float. Split the data at the gap and start the second part from a vague prior, "
        "or make the small quantity (such as a difference of two states) a state of its own."
    ]


def root_seconds(operations: float, entries: float, *, starting: bool = False) -> float:
    """Roughly how long the square-root engine takes for so many operations on so many values."""
    return operations * (_ROOT_OPERATION + _ROOT_SQUARE * entries**2) + starting * _ROOT_CUBE * entries**3


def backward_loss(done: Pass, shrinkage: Floats) -> float:
    """A bound on the rounding in the backward pass over `done`, which found this `shrinkage`."""
    of_variance, of_adjoint = float(shrinkage[OF_VARIANCE]), float(shrinkage[OF_ADJOINT])
    if only_known_values_vanish(done):
        return ROUNDING * of_adjoint
    return ROUNDING * of_variance * max(of_adjoint, of_variance / _SMOOTHER_MARGIN)


def only_known_values_vanish(done: Pass) -> bool:
    """Whether a variance that fell below its rounding can be taken for that of a value known exactly.

    Exact readings do that as a matter of course. After a gap, though, rounding can hide any variance.
    """
    structure = done.program.structure
    quick = root_seconds(len(structure.operations), structure.size) < _WORTH_CHECKING
    exact, growth = done.gaussian.totals[EXACT_READINGS], done.worst[GROWTH]
    return bool(exact and growth <= _NO_GAP and not (quick and len(done.output)))


def usual_loss(planner: Planner, chunk: Chunk, done: Pass) -> float:
    """A bound on the rounding in this pass, or in what later rows will make of its Gaussian."""
    loss, unless_known, _ = done.worst.tolist()
    if unless_known > loss and not only_known_values_vanish(done):
        loss = unless_known
    if _later_sensors(planner, chunk.after):
        loss = max(loss, loss_to_come(with_least(planner, done.gaussian), chunk.after))
    return float(loss)


def with_least(planner: Planner, gaussian: Gaussian) -> Gaussian:
    """The Gaussian, with its least variances no higher than the sharpest noise if it has had few readings.

    A run that begins with a gap has had only huge variances, which say nothing of what is to come.
    """
    if gaussian.totals[USED_READINGS] >= _READINGS_PER_STATE * len(gaussian.least):
        return gaussian
    return gaussian._replace(least=np.minimum(gaussian.least, sharpest_noise(planner.problem)))


def loss_to_come(gaussian: Gaussian | Factored, boundary: Boundary) -> float:
    """What a covariance would lose if readings brought each state back to the least variance it has had."""
    squares = (gaussian.factor**2).sum(axis=0)
    if isinstance(gaussian, Gaussian):
        rounding = ROUNDING * gaussian.covariance.diagonal() + FACTOR_ROUNDING * squares
        return float(np.max(_by_state(rounding, boundary, len(gaussian.least)) / gaussian.least))
    if not np.isfinite(gaussian.least).all():
        return np.inf
    return ROUNDING * float(np.max(_by_state(squares, boundary, len(gaussian.least)) / gaussian.least))


def back_to_usual(
    planner: Planner, chunk: Chunk, before: Factored, done: RootPass, limit: float
) -> Gaussian | None:
    """The pass's result as a covariance, if the usual engine can go on from it with a loss within `limit`."""
    after, states = done.gaussian, len(before.least)
    if done.loss > limit:
        return None
    if loss_to_come(after, chunk.after) <= limit:
        return multiplied_out(after)
    # The least variances may date from a start that was known exactly. If every channel has been read
    # and the variances are steady, it is these that readings lead to.
    then = _by_state((before.factor**2).sum(axis=0), chunk.before, states)
    now = _by_state((after.factor**2).sum(axis=0), chunk.after, states)
    steady = (now <= _STEADY * then).all() and (then <= _STEADY * now).all()
    if steady and _later_sensors(planner, chunk.after) <= _fully_read(chunk, done.report):
        totals = np.where(
            np.arange(len(after.totals)) == USED_READINGS, _READINGS_PER_STATE * states, after.totals
        )
        return multiplied_out(after)._replace(least=np.where(now > 0, now, np.inf), totals=totals)
    return None


def _by_state(values: Floats, boundary: Boundary, states: int) -> Floats:
    """For each state, the largest of the `values` [N] of its entries in the Gaussian."""
    columns = np.concatenate([np.nonzero(boundary.held[name].entries)[1] for name in ("knots", "between")])
    largest = np.zeros(max(states, boundary.held["knots"].entries.shape[1]))
    np.maximum.at(largest, columns, values[: len(columns)])
    return largest[:states]


def _later_sensors(planner: Planner, boundary: Boundary) -> set[str]:
    """The sensors that may still have rows. A stream's may all, unless this Gaussian will not be kept."""
    if planner.problem.task == "stream":
        return set(planner.system.sensors) if boundary.planned_to < planner.problem.end else set()
    return {
        each.sensor.name for each in planner.observers if len(each.due) and each.due[-1] > boundary.planned_to
    }


def _fully_read(chunk: Chunk, report: Floats) -> set[str]:
    """The sensors that had a value in every channel during the chunk."""
    names = set()
    for reader, rows, place in chunk.locations:
        if isinstance(reader, Observer):
            shape = reader.rows.values[rows].shape
            if (
                (~np.isnan(report[VARIANCES, place : place + np.prod(shape)].reshape(shape)))
                .any(axis=0)
                .all()
            ):
                names.add(reader.sensor.name)
    return names
