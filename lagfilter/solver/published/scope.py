"""What all the published recursions assume: a noisy signal that is observed as it happens."""

import numpy as np

from lagfilter.solver.errors import InvalidProblem, pointer, refuse
from lagfilter.solver.model.cross_covariance import CorrelatedEquation
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import SensorModel


def out_of_scope(problem: Problem, where: str, needs: str) -> InvalidProblem:
    """The refusal of the field at `where`, which says what the method `needs` instead."""
    return refuse(
        where, f'Method "{problem.options.method}" needs {needs}. Change this, or use method "optimal".'
    )


def require_in_scope(problem: Problem, model_type: str, sensor_mode: str) -> None:
    """Refuse a problem that breaks an assumption which all the published methods share."""
    system = problem.system
    if problem.task not in ("filter", "covariance"):
        raise out_of_scope(problem, "/task", f'task "filter" or "covariance", got "{problem.task}"')
    if system.kind != model_type:
        raise out_of_scope(problem, "/model/type", f'a "{model_type}" model, got "{system.kind}"')
    if system.initial.history == "stationary":
        raise out_of_scope(problem, "/model/initial/history", "an initial mean and covariance")
    if len(problem.wanted.lags):
        raise out_of_scope(problem, "/output/lags", "no lags, as it estimates only the present state")
    if not system.sensors:
        raise out_of_scope(problem, "/model/sensors", f'a "{sensor_mode}" sensor, got none')
    for name, sensor in system.sensors.items():
        where = pointer("model", "sensors", name)
        if sensor.mode != sensor_mode:
            raise out_of_scope(problem, f"{where}/mode", f'"{sensor_mode}" sensors, got "{sensor.mode}"')
        if sensor.gate is not None:
            raise out_of_scope(problem, f"{where}/gate", "sensors without a gate")
        if isinstance(sensor.equation, CorrelatedEquation):
            raise out_of_scope(
                problem, f"{where}/cross_covariance", "sensor noise that is independent of the dynamics'"
            )
        require_noise(problem, sensor, sensor.equation.noise(np.linspace(0.0, problem.end, 33)[1::2]))
        if name in problem.rows:
            _check_rows(problem, sensor, problem.rows[name])


def require_noise(problem: Problem, sensor: SensorModel, covariances: np.ndarray) -> None:
    """Refuse singular sensor noise `covariances` [..., m, m], because the recursions invert G Q Gᵀ."""
    deviations = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    scale = deviations[..., None] * deviations[..., None, :]
    if not scale.all() or np.linalg.eigvalsh(covariances / scale).min() < 1e-12:
        where = pointer("model", "sensors", sensor.name, "noise")
        raise out_of_scope(problem, where, "sensor noise that is positive definite at all times")


def _check_rows(problem: Problem, sensor: SensorModel, rows: Rows) -> None:
    where = pointer("observations", sensor.name)
    if (late := rows.arrivals > rows.times + problem.rounding).any():
        raise out_of_scope(problem, f"{where}/arrivals/{late.argmax()}", "each row at its own time, not late")
    if rows.starts is None or rows.cumulative:
        if (missing := np.isnan(rows.values).any(axis=1) & (rows.times > problem.rounding)).any():
            raise out_of_scope(problem, f"{where}/values/{missing.argmax()}", "running totals without nulls")
    else:
        order = np.argsort(rows.times)
        if (rows.starts[order][1:] < rows.times[order][:-1] - problem.rounding).any():
            raise out_of_scope(problem, f"{where}/interval", "rows that do not overlap")
