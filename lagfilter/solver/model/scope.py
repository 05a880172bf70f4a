"""Reading coefficients as written: their names, their shapes and their tables."""

import math
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.limits import Limits
from lagfilter.solver.model.axis import Axis
from lagfilter.solver.model.coefficient import Coefficient, Formula
from lagfilter.solver.model.earlier import EarlierParts, Part
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.signals import HeldSignal, Signal
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.solver.spec.coefficients import Table
from lagfilter.solver.spec.expression import VARIABLES, Expression, parse_expression
from lagfilter.solver.spec.grammar import ExpressionError
from lagfilter.solver.spec.graph import Node
from lagfilter.solver.spec.graph_parser import Vocabulary

# The time variables that an entry may use, which depend on where it is in the model.
FIXED: frozenset[str] = frozenset()
NOW = frozenset({"t"})
EARLIER = frozenset({"s"})
KERNEL = VARIABLES
Form = Literal["matrix", "vector", "covariance"]


@dataclass(frozen=True)
class Scope:
    """What a model's expressions can refer to. It also collects the warnings and the names they use."""

    parameters: dict[str, float]
    axis: Axis
    limits: Limits
    warnings: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    earlier: EarlierParts | None = None  # for a model that is read many times; `used` then has gaps
    # The rest is for a model with equations.
    vocabulary: Vocabulary | None = None
    inputs: Mapping[str, HeldInput] | None = None  # None until their series have been read
    at_rest: bool = False  # whether each input stays at its `before`, as in a stationary history
    compiled: dict[Node, Any] = field(default_factory=dict)  # see `graph_programs`
    signals: dict[str, HeldSignal] = field(default_factory=dict)  # the inputs that coefficients read
    integrals: list[Signal] = field(default_factory=list)  # kept alive for the formulas that apply them

    def renewed(
        self,
        parameters: dict[str, float],
        inputs: Mapping[str, HeldInput] | None,
        earlier: EarlierParts | None = None,
    ) -> "Scope":
        """A scope in which to read the same model again, with other parameters or inputs."""
        return Scope(
            parameters, self.axis, self.limits, earlier=earlier, vocabulary=self.vocabulary, inputs=inputs
        )

    def part(self, where: str, written: Any, read: Callable[[], Part]) -> Part:
        """What `read` makes of what is `written` there, or made of it earlier under the same values."""
        if self.earlier is None:
            return read()
        part = self.earlier.part(where, written, self.parameters, read)
        if self.signals or self.integrals:  # it may hold those, and they live only as long as this scope
            self.earlier.forget(where)
        return part

    def record_use(self, names: Set[str], where: str) -> None:
        """Note that the entry at `where` uses these parameters and time variables."""
        if self.axis.from_data and names & {"t", "s"}:
            detail = "`t` and `s` count from model.initial.time, which here would be taken from the data."
            raise refuse(where, f"{detail} Give model.initial.time.")
        self.used.update(names)

    def number(self, entry: float | str, where: str) -> float:
        """The value of an entry that may use parameters, but not time."""
        value = self._entry(entry, where, FIXED)
        assert isinstance(value, float)
        return value

    def coefficient(
        self,
        written: Any,
        where: str,
        form: Form,
        shape: tuple[int | None, int | None],
        variables: frozenset[str] = NOW,
        *,
        held_in_s: bool = False,
    ) -> Coefficient:
        """Check a matrix, vector or covariance as written, whose expressions may use `variables`.

        `shape` may leave a side as None, for the coefficient itself to set.
        """
        pieces, breaks = [(written, where)], np.empty(0)
        if isinstance(written, Table):
            breaks = self._breaks(written, where)
            pieces = [(value, f"{where}/values/{k}") for k, value in enumerate(written.values)]
        rows, columns = checked_shape(*pieces[0], form, shape)
        if len(pieces) * rows * columns > self.limits.max_values:
            detail = (
                f"Expected at most {self.limits.max_values:,} entries, got {len(pieces) * rows * columns:,}."
            )
            raise refuse(where, f"{detail} Use a smaller matrix or fewer pieces.")
        fixed, formulas = np.zeros((len(pieces), rows, columns)), []
        for piece, (value, place) in enumerate(pieces):
            if piece:
                checked_shape(value, place, form, (rows, columns))
            for i, j, entry, below in cells(value, form, rows):
                read = self._entry(entry, place + below, variables) if isinstance(entry, str) else entry
                if isinstance(read, Expression):
                    formulas.append(Formula(piece, i, j, read, place + below))
                else:
                    fixed[piece, i, j] = read
        rounding = self.axis.rounding(float(np.abs(breaks).max())) if len(breaks) else 0.0
        return Coefficient(where, fixed, tuple(formulas), breaks, rounding, self.parameters, held_in_s)

    def _breaks(self, table: Table, where: str) -> Any:
        times = self.axis.offsets(table.times, f"{where}/times")
        if len(times) != len(table.values):
            detail = f"Expected {len(times)} values, one for each time, got {len(table.values)}."
            raise refuse(f"{where}/values", detail)
        if (backwards := np.diff(times) <= 0).any():
            detail = "Expected a time later than the one before it. Sort the table, and drop repeats."
            raise refuse(f"{where}/times/{backwards.argmax() + 1}", detail)
        if times[0] > self.axis.rounding(times[0]):
            self.warnings.append(
                f"The table at {where} begins at {self.axis.describe(times[0])}, after the start. "
                "Its first value is used until then."
            )
        return times[1:]

    def _entry(self, entry: float | str, where: str, variables: frozenset[str]) -> float | Expression:
        if not isinstance(entry, str):
            return entry
        try:
            expression = parse_expression(
                entry, self.limits.max_expression_length, self.limits.max_expression_depth
            )
        except ExpressionError as error:
            raise refuse(where, f"Cannot read the expression {brief(entry)}: {error}.") from None
        names = expression.names
        for name in sorted([name for name in names - variables if name not in self.parameters]):
            if name in VARIABLES:
                allowed = f"only {', '.join(sorted(variables))}" if variables else "no time variable"
                raise refuse(where, f"{name!r} has no meaning here: this entry may use {allowed}.")
            hint = suggest(name, [*self.parameters, *sorted(variables), "pi"])
            raise refuse(where, f"Unknown name {brief(name)}. {hint} Define new names in model.parameters.")
        self.record_use(names, where)
        if names & VARIABLES:
            return expression
        value = float(expression(self.parameters))
        if not math.isfinite(value):
            raise refuse(
                where, f"Expected a finite value, but {brief(entry)} is {value}. Change the expression."
            )
        return value


def checked_shape(
    value: Any, where: str, form: Form, wanted: tuple[int | None, int | None]
) -> tuple[int, int]:
    """The rows and columns of a coefficient as written, which must match the sides `wanted`."""
    rows, columns = wanted
    nested = isinstance(value, list) and isinstance(value[0], list)
    if nested:
        got, found = f"a {len(value)}×{len(value[0])} matrix", (len(value), len(value[0]))
    elif isinstance(value, list):
        got, found = f"a flat list of {len(value)}", (len(value), len(value) if form == "covariance" else 1)
    else:
        size = (rows or 1) if form == "covariance" else 1
        got, found = "a single entry", (size, size)
    if form == "covariance":
        rows = columns = rows or found[0]
    misspelt = nested if form == "vector" else form == "matrix" and not nested and found != (1, 1)
    if misspelt or found != (rows or found[0], columns or found[1]):
        expected = {
            "matrix": f"a {rows or 'm'}×{columns or 'k'} matrix, as a list of rows",
            "vector": f"a flat list of {rows or 'entries'}",
            "covariance": f"a {rows}×{rows} matrix, its diagonal as a flat list, or a single entry",
        }[form]
        raise refuse(where, f"Expected {expected}, got {got}. Match the number of states or channels.")
    return found


def cells(value: Any, form: Form, rows: int) -> list[tuple[Any, Any, float | str, str]]:
    """Each entry with its row, its column and its pointer below the coefficient."""
    if not isinstance(value, list):
        diagonal = np.arange(rows) if rows > 1 else 0
        return [(diagonal, diagonal, value, "")]
    if not isinstance(value[0], list):
        return [(i, i if form == "covariance" else 0, entry, f"/{i}") for i, entry in enumerate(value)]
    return [
        (i, j, entry, f"/{i}/{j}") for i, row in enumerate(value) for j, entry in enumerate(row) if entry != 0
    ]
