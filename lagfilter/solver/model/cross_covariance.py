"""A sensor's noise that is correlated with the dynamics': where that has a meaning, and their joint law."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient, When
from lagfilter.solver.model.covariance import require_covariance
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.scope import Scope
from lagfilter.solver.spec import model as spec


@dataclass(frozen=True, eq=False)
class CorrelatedEquation(LinearEquation):
    """A sensor's equation, with the covariance of the dynamics' noise and its own, each after its gain."""

    cross_covariance: Coefficient = field(kw_only=True)  # [states, channels]

    def coefficients(self) -> Iterator[Coefficient]:
        yield from super().coefficients()
        yield self.cross_covariance


def with_cross_covariance(
    equation: LinearEquation, sensor: spec.Sensor, where: str, model: spec.Model, scope: Scope
) -> LinearEquation:
    """The sensor's `equation`, with its cross-covariance if it has one. `where` is the sensor's pointer."""
    if sensor.cross_covariance is None:
        return equation
    where = f"{where}/cross_covariance"
    if model.type == "volterra" or sensor.mode == "volterra":
        raise refuse(
            where,
            "A Volterra equation's noise is weighed over its whole past, so no one matrix gives its "
            'covariance with another noise. Leave this out, or use a "delay" model with a "continuous" '
            "sensor.",
        )
    if model.type == "delay" and sensor.mode == "sampled":
        raise refuse(
            where,
            "A sampled sensor's noise belongs to one instant, and in an instant a continuous model gains no "
            'noise for it to be correlated with. Use "mode": "continuous" or a "discrete" model, or make the '
            "shared disturbance a state.",
        )
    cross = scope.coefficient(sensor.cross_covariance, where, "matrix", (len(model.states), equation.rows))
    parts = {part.name: getattr(equation, part.name) for part in fields(equation)}
    return CorrelatedEquation(**parts, cross_covariance=cross)


def noise_coefficients(equation: LinearEquation) -> list[Coefficient]:
    """All that the equation adds to a `joint_noise`."""
    cross = equation.cross_covariance if isinstance(equation, CorrelatedEquation) else None
    return list(filter(None, (equation.intensity, equation.gain, cross)))


def check_joint_noise(dynamics: LinearEquation, sensors: Sequence[LinearEquation]) -> None:
    """Refuse constants and tables that make no covariance. Expressions are checked where they are used."""
    equations = [dynamics, *(each for each in sensors if isinstance(each, CorrelatedEquation))]
    parts = [part for equation in equations for part in noise_coefficients(equation)]
    if len(equations) > 1 and not any(part.formulas or part.reads_inputs for part in parts):
        changes = np.concatenate([[0.0], *(part.breaks for part in parts)])
        joint_noise(equations, np.unique(changes[changes >= 0]))


def joint_noise(equations: Sequence[LinearEquation], t: When) -> Floats:
    """The covariance [..., w, w] of the noises of the dynamics, which come first, and of some sensors.

    It has no leading axes if it is constant. Each sensor's noise is independent of the other sensors'.
    """
    joint = _as_written(equations, t)
    if not any(isinstance(equation, CorrelatedEquation) for equation in equations):
        return joint
    try:
        return require_covariance(joint, "")
    except InvalidProblem:
        raise _too_correlated(equations, np.ravel(t) if joint.ndim > 2 else None) from None


def _as_written(equations: Sequence[LinearEquation], t: When) -> Floats:
    states, width, blocks = slice(equations[0].rows), 0, []
    for equation in equations:
        rows, width = slice(width, width + equation.rows), width + equation.rows
        blocks.append((rows, rows, equation.noise(t)))
        if isinstance(equation, CorrelatedEquation):
            cross = equation.cross_covariance.at(t)
            blocks += [(states, rows, cross), (rows, states, cross.swapaxes(-1, -2))]
    varies = any(block.ndim > 2 for _, _, block in blocks)
    joint = np.zeros((*(np.shape(t) if varies else ()), width, width))
    for rows, columns, block in blocks:
        joint[..., rows, columns] = block
    return joint


def _is_covariance(equations: Sequence[LinearEquation], t: When) -> bool:
    try:
        require_covariance(_as_written(equations, t), "")
    except InvalidProblem:
        return False
    return True


def _too_correlated(equations: Sequence[LinearEquation], times: Floats | None) -> InvalidProblem:
    """The refusal, for the first time and the first sensor at fault. `times` is None if nothing varies."""
    time = 0.0 if times is None else next((t for t in times if not _is_covariance(equations, t)), times[0])
    when = "" if times is None else f" at t = {time:g}"
    sensors = [each for each in equations if isinstance(each, CorrelatedEquation)]
    for sensor in sensors:
        if not _is_covariance([equations[0], sensor], time):
            return refuse(
                sensor.cross_covariance.where,
                f"This is more correlation than the two noises allow{when}: [[Q, S], [Sᵀ, R]] has a negative "
                "eigenvalue, where S is this matrix, and Q and R are the dynamics' and the sensor's noise "
                "after their gains. Make S smaller, or Q or R larger: Q must be at least S R⁻¹ Sᵀ.",
            )
    return refuse(
        sensors[-1].cross_covariance.where,
        f"Together, the sensors' cross-covariances are more correlation than the dynamics' noise allows{when}"
        ", since different sensors' noises are independent. Make them smaller, or make sensors that share "
        "a noise into channels of one sensor.",
    )
