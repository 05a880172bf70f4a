"""How far a simulation's steps are from the equations, which each step takes to be straight.

Noise carries the state away from where a step was linearised. The gap that opens there, as a share of how
much the drift varies over the draw, is about the relative error of the draw's moments.
"""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.nonlinear.interpreter import VALUE, evaluate
from lagfilter.solver.engine.nonlinear.tables import (
    BASE,
    FIRST_CODE,
    LAST_CODE,
    OUTPUTS,
    READS,
    RESULTS,
    STATES,
    Linearising,
)
from lagfilter.solver.jit import Floats, Ints, kernel

_COUNT, _GAP, _DRIFT_SQUARED, _MEAN, _SCATTER = range(5)
"""For each state: how many steps were seen, sums over them, and its mean and sum of squares about that."""
_ROUNDING = 1e-10
"""A gap below this share of the linearisation's terms is only rounding."""


class Bias(NamedTuple):
    """Sums over the steps of a draw of n states. With n = 0, nothing is measured."""

    sums: Floats  # [5, n]
    slopes_squared: Floats  # [n, n]: of each state's drift in each state

    @classmethod
    def blank(cls, states: int) -> "Bias":
        """Before the first step."""
        return cls(np.zeros((5, states)), np.zeros((states, states)))

    def worst(self) -> float:
        """The largest relative error of a state's drift, up to 1."""
        count = np.maximum(self.sums[_COUNT], 1)
        with np.errstate(all="ignore"):
            spread = (self.slopes_squared @ (self.sums[_SCATTER] / count) + self.sums[_DRIFT_SQUARED]) / count
            shares = np.where(self.sums[_GAP] > 0, self.sums[_GAP] / count / np.sqrt(spread), 0.0)
        return float(np.fmin(shares, 1.0).max(initial=0.0))


@kernel()
def note_step(bias: Bias, work: Linearising, equation: Ints, end: Floats) -> None:
    """Add a step that has just been linearised, and whose drawn end is `end` [n]."""
    n, registers, base, lists = len(end), work.registers, equation[BASE], work.tables.lists
    moved, sums = work.outputs[2], bias.sums
    for i in range(n):
        moved[i] = end[i] - registers[base + i, VALUE]
    # A past value is as rough as the present one, so it is moved as far.
    for read in range(equation[READS]):
        registers[base + read, VALUE] += moved[lists[equation[STATES] + read]]
    evaluate(work.tables.code[equation[FIRST_CODE] : equation[LAST_CODE]], registers, equation[RESULTS])
    for i in range(n):
        drift, straight, size = registers[lists[equation[OUTPUTS] + i], VALUE], work.outputs[0, i], 0.0
        if not math.isfinite(drift):
            continue  # if the draw itself leaves the domain, its next step says so
        for read in range(equation[READS]):
            term = work.slopes[i, read] * registers[base + read, VALUE]
            straight, size = straight + term, size + abs(term)
            bias.slopes_squared[i, lists[equation[STATES] + read]] += work.slopes[i, read] ** 2
        sums[_COUNT, i] += 1
        sums[_GAP, i] += abs(drift - straight) if abs(drift - straight) > _ROUNDING * size else 0.0
        sums[_DRIFT_SQUARED, i] += drift**2
        apart = end[i] - sums[_MEAN, i]
        sums[_MEAN, i] += apart / sums[_COUNT, i]
        sums[_SCATTER, i] += apart * (end[i] - sums[_MEAN, i])
