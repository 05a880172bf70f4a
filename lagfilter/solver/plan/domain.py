"""The failure of a nonlinear equation that has no value where the estimate has gone."""

import numpy as np

from lagfilter.solver.engine.halts import OutOfDomain
from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.nonlinear_operations import NonlinearPlan

_MOST_NAMED = 8
"""So many of the values that the equation reads are shown."""


def out_of_domain(problem: Problem, plan: NonlinearPlan, halt: OutOfDomain) -> SolveFailed:
    """Which expression had no value, when, and for which values of the states."""
    code, own = plan.registers_of(halt.operation, halt.registers)
    results = own[code.first_result :]
    # An infinity may be harmless, as in 1 / (1 + exp(800)), so look for NaN first and for slopes last.
    for bad, lacking in (
        (np.isnan(results[:, 0]), "value"),
        (np.isinf(results[:, 0]), "finite value"),
        (~np.isfinite(results[:, 1:3]).all(axis=1), "finite slope"),
    ):
        if bad.any():
            node = code.source(code.first_result + int(bad.argmax()))
            what = f"The expression {node.text!r} at {code.parts.where} has no {lacking}"
            break
    else:
        what = f"The noise at {code.parts.where} is not a covariance (a variance may be negative)"
    named = code.named_reads()[:_MOST_NAMED]
    values = ", ".join(f"{name} = {own[register, 0]:.6g}" for register, name in named)
    time = problem.axis.describe(plan.time_of(halt.operation))
    return SolveFailed(
        f"{what} at time {time}, where {values}. An estimate can stray where the truth cannot: write "
        "max(x, 0) for an x that must not be negative, or make its logarithm the state."
    )
