"""What the user is told when linearising a nonlinear model is not good enough."""

from typing import NamedTuple

from lagfilter.solver.engine.nonlinear.curvature import LARGEST
from lagfilter.solver.engine.nonlinear.tables import READING, WORST, WORST_AT, WORST_ROW
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.nonlinear_operations import Evaluations, NonlinearPlan

_TOO_CURVED = 1.0
"""Above this, what linearising leaves out is larger than the noise that would hide it."""


class Curvature(NamedTuple):
    """The worst that was found for one equation. See `engine.nonlinear.curvature`."""

    ratio: float
    time: float
    subject: str


def curvatures(problem: Problem, plan: NonlinearPlan, notes: Floats) -> dict[str, Curvature]:
    """By pointer, the equations that a chunk's run found too curved. `notes` are the engine's."""
    found = {}
    for (ratio, operation, row), each in zip(
        notes[:, [WORST, WORST_AT, WORST_ROW]], plan.evaluations, strict=True
    ):
        if ratio > _TOO_CURVED:
            subject = _subject(problem, each, int(row))
            found[each.instructions.parts.where] = Curvature(
                float(ratio), plan.time_of(int(operation)), subject
            )
    return found


def _subject(problem: Problem, evaluations: Evaluations, row: int) -> str:
    equation = evaluations.instructions.equation
    if evaluations.role != READING:
        return f"the equation of {problem.system.states[row]!r}"
    name = next(name for name, sensor in problem.system.sensors.items() if sensor.equation is equation)
    return f"the equation of sensor {name!r}" + (f", channel {row}" if equation.rows > 1 else "")


def curvature_warning(problem: Problem, worst: Curvature) -> str:
    """The warning for an equation that is too curved."""
    gap = f"{worst.ratio:.2g} times" if worst.ratio < LARGEST else "far more than"
    found = "has no value" if worst.ratio > LARGEST else f"differs from its linearisation by {gap} the noise"
    return (
        f"Linearising is not good enough for {worst.subject} at time {problem.axis.describe(worst.time)}: "
        f"one standard deviation from the mean it {found}. The estimate may be biased and claim more than "
        "it knows. Narrow the prior, read the state more often, or choose states in which the equation is "
        "straighter, such as logarithms."
    )
