"""Why a program stops early. The engine names the operation; its caller knows the time and the row."""

from dataclasses import dataclass

import numpy as np

from lagfilter.solver.engine.program import (
    EMIT,
    FIRST_TERM,
    KIND,
    LAST_TERM,
    MATRIX,
    NOISE,
    NONE,
    ROWS,
    WIDTH,
    Program,
)
from lagfilter.solver.jit import Floats


@dataclass
class Overflow(Exception):
    """A value or a coefficient of this operation is not finite."""

    operation: int


@dataclass
class OutOfDomain(Exception):
    """A nonlinear equation has no value or no slope at the means. `registers` [.., 3] are as it left them."""

    operation: int
    registers: Floats


@dataclass
class Contradiction(Exception):
    """The exact reading at `operation` differs from a value that was already known exactly.

    `earlier` is the last operation at which an exact reading told something new, or NONE.
    """

    operation: int
    earlier: int


def require_finite(program: Program) -> None:
    """Raise Overflow at the first operation whose matrices are not finite.

    This is checked before running, because an overflow in planning also turns the zeros beside it to NaN.
    """
    if (finite := np.isfinite(program.pool)).all():
        return
    for k, operation in enumerate(program.structure.operations):
        rows, terms = operation[ROWS], program.structure.terms[operation[FIRST_TERM] : operation[LAST_TERM]]
        spans = [] if operation[KIND] == EMIT else [(term[MATRIX], term[WIDTH]) for term in terms]
        spans += [] if operation[NOISE] == NONE else [(operation[NOISE], rows)]
        if not all(finite[first : first + rows * width].all() for first, width in spans):
            raise Overflow(k)
