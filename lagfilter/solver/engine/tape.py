"""What a forward pass leaves for the passes that reuse it."""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.lanes import aligned_zeros, padded
from lagfilter.solver.engine.program import EMIT, KIND, OBSERVE, ROWS, Structure
from lagfilter.solver.jit import Floats, Ints

PRECISION, INNOVATION, SEEN, SHRINK, LEAD, MIRROR = range(6)
"""Columns of `Tape.notes`, in the symbols of `factor`: 1/s, the innovation, γ, √(s / (s + γ²)), the row of D
that the reading sees, and from MIRROR on the vector [d] of the reflection.
"""
READINGS, EMITTED = range(2)
"""Rows of `Tape.starts`."""


class Tape(NamedTuple):
    """What a forward pass of K operations records, for the smoother and for the steady state."""

    gains: Floats  # [readings, N]: P h / s for each scalar reading
    notes: Floats  # [readings, MIRROR + d]; see PRECISION
    rows: Floats  # [emitted, N]: each emitted value's row of P
    columns: Floats  # [emitted, d]: and its column of D
    starts: Ints  # [2, K + 1]: how many READINGS and EMITTED values come before each operation
    has_gains: bool
    has_rows: bool


def blank_tape(structure: Structure, rank: int, *, gains: bool, rows: bool) -> Tape:
    """A tape with room for the structure's `gains` and emitted `rows`, if asked. D has `rank` rows."""
    if not gains:
        none = np.empty((0, 0))
        return Tape(none, none, none, none, np.empty((0, 0), np.int64), False, False)
    kinds, sizes = structure.operations[:, KIND], structure.operations[:, ROWS]
    readings, emitted = int(sizes[kinds == OBSERVE].sum()), int(sizes[kinds == EMIT].sum()) if rows else 0
    vectors, starts = (
        aligned_zeros(readings + emitted, padded(structure.size)),
        np.zeros((2, len(kinds) + 1), np.int64),
    )
    notes, columns = np.zeros((readings, MIRROR + rank)), np.zeros((emitted, rank))
    return Tape(vectors[:readings], notes, vectors[readings:], columns, starts, gains, rows)
