"""How much rounding matters to a run, found by running it again with its numbers' last digits changed.

A bound would be useless here: after a gap nearly all the rounding in a huge row is harmless, and no bound
can tell which part is not.
"""

import math

import numpy as np

from lagfilter.solver.engine.gaussian import EXACT_READINGS, LARGEST_EXACT, Gaussian
from lagfilter.solver.engine.program import EMIT, KIND, ROWS, TARGET, Program
from lagfilter.solver.engine.square_root.factored import Factored, factored
from lagfilter.solver.jit import Floats, Ints, kernel

LAST_DIGITS = 1 + 2.0**-50
"""A factor that changes how a number rounds, and little else."""
_RESOLVED = 1e-9
"""A deviation is taken as at least this share of its mean, since a float holds no more of it."""
_KNOWN = 1e-7
"""After exact readings, a deviation below this share of the values about it counts as zero."""


def nudged(values: Floats) -> Floats:
    """Each number moved by up to two units in its last place.

    Numbers of equal size move alike, and short ones such as 1 or 0.5 stay, so exact cancellations remain.
    """
    bits = np.abs(values).view(np.uint64)
    move = (bits * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(61)).astype(np.float64) - 3.5
    short = bits & np.uint64(2**26 - 1) == 0
    return np.where(short, values, values * (1 + move * 2.0**-53))


def nudged_gaussian(gaussian: Gaussian | Factored, totals: Floats) -> Factored:
    """The Gaussian as a factor, changed by as much as its own rounding. `totals` are those after the run."""
    start = factored(gaussian)
    factor, shift = nudged(start.factor) * LAST_DIGITS, start.shift
    # Added variance would turn what exact readings have fixed into something to learn.
    if isinstance(gaussian, Gaussian) and not totals[EXACT_READINGS]:
        rounding = np.diag(np.sqrt(gaussian.rounding[0]))[gaussian.rounding[0] > 0]
        factor, shift = np.concatenate([factor, rounding]), np.zeros(len(factor) + len(rounding))
    return start._replace(base=nudged(start.base), factor=factor, shift=shift)


def outputs_apart(program: Program, one: Floats, other: Floats, totals: Floats) -> float:
    """The largest difference between two outputs of the program, relative to the deviations."""
    exact = totals[LARGEST_EXACT] if totals[EXACT_READINGS] else -1.0
    return _apart(
        program.structure.operations,
        one,
        other,
        exact,
        np.empty(int(program.structure.operations[:, ROWS].max(initial=0))),
    )


@kernel()
def _apart(operations: Ints, one: Floats, other: Floats, exact: float, deviations: Floats) -> float:
    """`exact` is the largest exact reading, or negative if there was none."""
    worst = 0.0
    for k in range(len(operations)):
        count, largest = operations[k, ROWS] if operations[k, KIND] == EMIT else 0, exact
        a, b = one[max(operations[k, TARGET], 0) :], other[max(operations[k, TARGET], 0) :]
        for i in range(count):
            deviations[i] = math.sqrt(max(a[count * (1 + i) + i], b[count * (1 + i) + i]))
            largest = max(largest, deviations[i], abs(a[i]))
        for i in range(count):
            if deviations[i] > 0.0:
                deviations[i] = max(
                    deviations[i], _RESOLVED * abs(a[i]), _KNOWN * largest if exact >= 0 else 0.0
                )
                worst = max(worst, abs(a[i] - b[i]) / deviations[i])
                for j in range(i + 1):
                    at = count * (1 + i) + j
                    if deviations[j] > 0.0:
                        worst = max(worst, abs(a[at] - b[at]) / deviations[i] / deviations[j])
    return worst
