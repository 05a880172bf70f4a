"""What a forward pass leaves for the passes that reuse it."""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.lanes import aligned_zeros, padded
from lagfilter.solver.engine.program import EMIT, KIND, OBSERVE, ROWS, Layout, Program
from lagfilter.solver.jit import Floats, Ints

PRECISION, INNOVATION, SEEN, SHRINK, FACTOR = range(5)
"""A reading's notes: 1/s, the innovation, γ, √(s / (s + γ²)), and from FACTOR on, the reflection.
An emitted value has its column of D from FACTOR on."""


class Tape(NamedTuple):
    """One vector over the slots for each scalar reading (its gain P h / s) or emitted value (its row of P)."""

    vectors: Floats
    notes: Floats
    ends: Ints  # vectors written up to and including each operation
    gains: bool
    emitted: bool


def blank_tape(program: Program, layout: Layout, rank: int, *, gains: bool, emitted: bool) -> Tape:
    if not gains:
        return Tape(np.empty((0, 0)), np.empty((0, 0)), np.empty(0, np.int64), False, False)
    kinds = program.operations[:, KIND]
    count = int(program.operations[(kinds == OBSERVE) | ((kinds == EMIT) & emitted), ROWS].sum())
    vectors = aligned_zeros(count, padded(layout.size))
    return Tape(vectors, np.zeros((count, FACTOR + rank)), np.empty(len(kinds), np.int64), gains, emitted)
