"""Matrices whose entries may depend on time, evaluated at many times at once."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.sorted_times import count_reached
from lagfilter.solver.spec.expression import VARIABLES, Expression

When = Floats | float
BATCH_TIMES = 2**14
"""A whole series is evaluated so many times at once, as an expression may hold hundreds of arrays."""


class Formula(NamedTuple):
    """An entry of a coefficient that is an expression in time, and its place in the table and the matrix."""

    piece: int
    rows: Any  # an index, or several for an entry that fills a diagonal
    columns: Any
    expression: Expression
    where: str


@dataclass(frozen=True)
class Coefficient:
    """A matrix, or a table of them. Entries with a formula hold 0 in `fixed`."""

    where: str
    fixed: Floats  # [pieces, rows, columns]
    formulas: tuple[Formula, ...] = ()
    breaks: Floats = field(default_factory=lambda: np.empty(0))  # when pieces 1, 2, … begin
    rounding: float = 0.0
    parameters: dict[str, float] = field(default_factory=dict)
    held_in_s: bool = False  # whether a table's piece is chosen by s, as in a Volterra kernel, or by t
    reads_inputs: ClassVar[bool] = False

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the matrix."""
        return self.fixed.shape[1], self.fixed.shape[2]

    @property
    def constant(self) -> bool:
        """Whether it is one matrix of plain numbers."""
        return not self.formulas and len(self.fixed) == 1

    @cached_property
    def variables(self) -> frozenset[str]:
        """Which of `t`, `s` and `lag` its formulas use."""
        return VARIABLES & frozenset().union(*(formula.expression.names for formula in self.formulas))

    @property
    def steady(self) -> bool:
        """Whether it is the same at every time, though it may depend on the lag."""
        return len(self.fixed) == 1 and self.variables <= {"lag"}

    @cached_property
    def columns_read(self) -> Flags:
        """For each column [columns], whether it has an entry that can be other than zero."""
        read: Flags = np.asarray(self.fixed.any(axis=(0, 1)))
        for formula in self.formulas:
            read[formula.columns] = True
        return read

    def at(self, t: When, s: When | None = None) -> Floats:
        """The matrix [..., rows, columns] at t and s broadcast together. A constant has no leading axes."""
        if self.constant:
            return np.asarray(self.fixed[0])
        s = t if s is None else s
        shape = np.broadcast_shapes(np.shape(t), np.shape(s))
        names = {**self.parameters, "t": t, "s": s, "lag": t - s if "lag" in self.variables else 0.0}
        if self.fixed.size == len(self.formulas) == 1:
            # The commonest case, which needs no matrix to be filled.
            return np.asarray(_evaluated(self.formulas[0], names, shape) + self.fixed.item())[..., None, None]
        if len(self.fixed) == 1:
            pieces, values = None, np.full((*shape, *self.shape), self.fixed[0])
        else:
            held = np.broadcast_to(s if self.held_in_s else t, shape)
            pieces = count_reached(self.breaks, held, self.rounding)
            values = self.fixed.take(pieces, axis=0)
        for formula in self.formulas:
            entry = _evaluated(formula, names, shape, pieces)
            if np.ndim(formula.rows):
                entry = entry[..., None]
            values[..., formula.rows, formula.columns] += entry
        return values

    def scalar(self, t: When, s: When | None = None) -> Floats:
        """The values [...] of a 1×1 coefficient."""
        return self.at(t, s)[..., 0, 0]

    def vector(self, t: When, s: When | None = None) -> Floats:
        """The values [..., rows] of a coefficient with one column."""
        return self.at(t, s)[..., 0]


def _evaluated(
    formula: Formula, names: dict[str, Any], shape: tuple[int, ...], pieces: Ints | None = None
) -> Floats:
    """The formula's values [shape], which are zero outside its own piece. All must be finite."""
    entry = np.broadcast_to(formula.expression(names), shape)
    if pieces is not None:
        entry = np.where(pieces == formula.piece, entry, 0.0)
    if not np.isfinite(entry).all():
        raise _not_finite(formula, entry, names)
    return entry


def _not_finite(formula: Formula, entry: Floats, names: dict[str, Any]) -> Exception:
    first = int((~np.isfinite(entry)).argmax())
    used = sorted(VARIABLES & formula.expression.names)
    place = ", ".join(f"{name} = {np.broadcast_to(names[name], entry.shape).flat[first]:g}" for name in used)
    detail = f"Expected a finite value, got {entry.flat[first]} at {place}."
    return refuse(formula.where, f"{detail} Keep the expression finite over the whole run.")
