"""An equation as graphs, and the coefficients and delays that their parts stand for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import BATCH_TIMES, Coefficient, Formula, When
from lagfilter.solver.model.equation import LinearEquation, LinearTerm, checked_window, delayed_term
from lagfilter.solver.model.graph_programs import Compiled, compiled, jump_times
from lagfilter.solver.model.scope import NOW, Scope
from lagfilter.solver.spec.base import brief
from lagfilter.solver.spec.expression import Expression
from lagfilter.solver.spec.graph import INTEGRAL, Node

Entries = Mapping[tuple[int, int], tuple[Node, str]]
"""By row and column, the entries of a matrix that are not plainly zero, each with where it is written."""


@dataclass(frozen=True)
class Graphs:
    """The dynamics or a sensor. `noise` and `gain` are both None unless one of them reads a state."""

    where: str
    outputs: tuple[Node, ...]  # one for each row; zeros if the equation has only terms
    base: LinearEquation  # the written terms and offset, and the noise if it reads no state
    noise: tuple[tuple[Node, ...], ...] | None  # Q in full
    gain: tuple[tuple[Node, ...], ...] | None  # G in full
    wrap: Floats | None  # [rows]: each channel's period, or 0
    max_delay: float | None
    places: tuple[str, ...] = ()  # where each output is written


@dataclass(frozen=True)
class InputCoefficient(Coefficient):
    """One that reads inputs. It is never constant or steady, since a stream's inputs may yet change."""

    reads_inputs: ClassVar[bool] = True
    # A piece of the table that is not finite is refused only if it is read: an input's `before` seldom is.
    faults: Mapping[int, tuple[str, str]] = field(default_factory=dict)  # by piece: where, and the text

    @property
    def constant(self) -> bool:
        return False

    @property
    def steady(self) -> bool:
        return False

    def at(self, t: When, s: When | None = None) -> Floats:
        if self.faults:
            pieces = np.ravel(np.searchsorted(self.breaks, np.add(t, self.rounding), side="right"))
            if (bad := np.isin(pieces, list(self.faults))).any():
                where, text = self.faults[int(pieces[bad.argmax()])]
                detail = f"With the inputs at t = {np.ravel(t)[bad.argmax()]:g}, {brief(text)} is not finite."
                raise refuse(where, f"{detail} Check their rows. Before the first, an input is its `before`.")
        return super().at(t, s)


def known(
    node: Node, where: str, scope: Scope, variables: frozenset[str] = NOW, *, tabled: bool = True
) -> Coefficient:
    """A 1×1 coefficient for a node that reads no state. With KERNEL it may be part of an integral's body."""
    if node.inside_integral and "s" not in variables:
        raise refuse(where, f"{brief(node.text)} has a meaning only in the body of integral(body, a, b).")
    return known_matrix({(0, 0): (node, where)}, (1, 1), where, scope, tabled=tabled)


def known_matrix(
    entries: Entries, shape: tuple[int, int], where: str, scope: Scope, *, tabled: bool = True
) -> Coefficient:
    """If `tabled`, one that changes only when inputs do becomes a table, which needs no grid."""
    fixed, varying = np.zeros((1, *shape)), {}
    for (row, column), (node, place) in entries.items():
        part = compiled(node, place, scope)
        if part.number is None:
            varying[row, column] = part
        elif math.isfinite(part.number):
            fixed[0, row, column] = part.number
        else:
            detail = f"Expected a finite value, but {brief(node.text)} is {part.number}."
            raise refuse(place, f"{detail} Change the expression.")
    reads = [read for part in varying.values() for read in part.reads]
    held = all(delay is not None for _, delay in reads) and not any(p.variables for p in varying.values())
    if reads and held and tabled and (table := _table(fixed, varying, entries, where, scope)):
        return table
    formulas = tuple(
        Formula(0, *at, Expression(part.program), entries[at][1]) for at, part in varying.items()
    )
    return (InputCoefficient if reads else Coefficient)(where, fixed, formulas, parameters=scope.parameters)


def _table(
    fixed: Floats, varying: dict[tuple[int, int], Compiled], entries: Entries, where: str, scope: Scope
) -> Coefficient | None:
    """A piece for each change of an input from the start on, or None if that would be too large."""
    rounding = max(signal.held.rounding for part in varying.values() for signal, _ in part.reads)
    most = scope.limits.max_values / fixed.size
    if len(breaks := jump_times(list(varying.values()), rounding, most)) > most:
        return None
    fixed, faults = np.repeat(fixed, 1 + len(breaks), axis=0), dict[int, tuple[str, str]]()
    batches = np.array_split(np.append(0.0, breaks), 1 + len(breaks) // BATCH_TIMES)
    for (row, column), part in varying.items():
        values = np.concatenate([Expression(part.program)({"t": times}) for times in batches])
        fixed[:, row, column] = np.where(finite := np.isfinite(values), values, 0.0)
        if scope.inputs is not None:
            node, place = entries[row, column]
            faults |= dict.fromkeys(np.flatnonzero(~finite).tolist(), (place, node.text))
    return InputCoefficient(where, fixed, (), breaks, rounding, scope.parameters, faults=faults)


def timing(node: Node, where: str, scope: Scope, max_delay: float | None) -> LinearTerm:
    """The checked delay of a read that is not at s, or the window of an integral. Its matrix is a 1×1 one."""
    one = Coefficient(where, np.ones((1, 1, 1)))
    if node.kind == INTEGRAL:
        near, far = (float(known(each, where, scope).scalar(0.0)) for each in node.arguments[1:])
        return LinearTerm(where, one, *checked_window(near, far, where, scope), window=True)
    if not node.arguments:
        return LinearTerm(where, one)
    delay = known(node.arguments[0], where, scope)
    if delay.formulas and max_delay is None:
        detail = f"The delay in {brief(node.text)} uses `t`, so it needs `max_delay` beside `equations`."
        raise refuse(where, f"{detail} Give its largest value.")
    # One `max_delay` serves all of an equation's delays, and the fixed ones need no bound.
    return delayed_term(where, one, delay, max_delay if delay.formulas else None, scope)
