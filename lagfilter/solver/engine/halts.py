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


@dataclass
class Overflow(Exception):
    operation: int


@dataclass
class Contradiction(Exception):
    """An exact reading differs from what was known exactly. `earlier` last added to that, or is NONE."""

    operation: int
    earlier: int


def require_finite(program: Program) -> None:
    """A coefficient that overflowed in planning has turned the zeros beside it to NaN, so nothing may run."""
    bad = ~np.isfinite(program.pool)
    if not bad.any():
        return
    for k, operation in enumerate(program.structure.operations):
        rows, terms = operation[ROWS], program.structure.terms[operation[FIRST_TERM] : operation[LAST_TERM]]
        spans = [] if operation[KIND] == EMIT else [(term[MATRIX], term[WIDTH]) for term in terms]
        spans += [] if operation[NOISE] == NONE else [(operation[NOISE], rows)]
        if any(bad[first : first + rows * width].any() for first, width in spans):
            raise Overflow(k)
