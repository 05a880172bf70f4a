"""The warning for a state that shows only in the size of a noise, such as a volatility.

The extended filter takes each noise as known, at the mean. So it learns nothing from the readings' scatter.
"""

from collections.abc import Iterable

import numpy as np

from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.system import System
from lagfilter.solver.spec.graph import NUMBER, STATE, Node, nodes


def noise_only_warnings(system: System) -> list[str]:
    """One that names all such states, or none."""
    if not any(each.nonlinear and each.nonlinear.noise for each in system.equations()):
        return []
    names, seen, in_noise = system.states, set[str](), set[str]()
    pending = [(each.equation, row) for each in system.sensors.values() for row in range(each.equation.rows)]
    while pending:
        equation, row = pending.pop()
        new = _in_signal(equation, row, names) - seen
        seen, in_noise = seen | new, in_noise | _in_noise(equation, row)
        pending += [(system.dynamics, names.index(name)) for name in new]
    if not (hidden := [name for name in names if name in in_noise - seen]):
        return []
    return [
        f"The readings depend on {', '.join(map(repr, hidden))} only through the size of a noise, and "
        "the extended filter learns nothing from that. For a constant noise level, fit a parameter. For one "
        "that moves, add a sensor of its effect, such as the logarithm of the squared readings."
    ]


def _in_signal(equation: LinearEquation, row: int, names: list[str]) -> set[str]:
    if equation.nonlinear:
        return _states_in([equation.nonlinear.outputs[row]])
    columns = set[int]()
    for matrix in (term.matrix for term in equation.terms):
        columns.update(np.flatnonzero(matrix.fixed[:, row].any(axis=0)).tolist())
        for each in matrix.formulas:
            columns.update(int(j) for i, j in np.broadcast(each.rows, each.columns) if i == row)
    return {names[column] for column in columns}


def _in_noise(equation: LinearEquation, row: int) -> set[str]:
    if not equation.nonlinear or not equation.nonlinear.noise:
        return set()
    intensity, gain = equation.nonlinear.noise
    sources = [k for k, entry in enumerate(gain[row]) if entry.kind != NUMBER or entry.value]
    return _states_in([*gain[row], *(intensity[k][k] for k in sources)])


def _states_in(roots: Iterable[Node]) -> set[str]:
    return {str(node.value) for node in nodes(*roots) if node.kind == STATE}
