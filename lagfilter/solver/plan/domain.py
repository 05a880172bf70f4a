"""The failure of a nonlinear equation that has no value where the estimate has gone."""

import numpy as np

from lagfilter.solver.engine.halts import OutOfDomain
from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.nonlinear_operations import NonlinearPlan

_MOST_NAMED = 8
"""So many of the values that the equation reads are shown."""


def out_of_domain(problem: Problem, plan: NonlinearPlan, halt: OutOfDomain) -> SolveFailed:
    """Which expression had no value, when, and for which values of the states and inputs."""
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
    time = plan.time_of(halt.operation)
    values = [f"{name} = {own[register, 0]:.6g}" for register, name in code.named_reads()[:_MOST_NAMED]]
    inputs, early = _inputs_read(problem, code.equation, time)
    remedy = (
        "An estimate can stray where the truth cannot: write max(x, 0) for an x that must not be negative, "
        "or make its logarithm the state."
    )
    if early:
        remedy = (
            f"Input {early!r} is read before its first row, where it is its `before`, 0 by default. {remedy}"
        )
    where = ", ".join(values + inputs[:_MOST_NAMED])
    return SolveFailed(f"{what} at time {problem.axis.describe(time)}, where {where}. {remedy}")


def _inputs_read(problem: Problem, equation: LinearEquation, time: float) -> tuple[list[str], str | None]:
    """Each read of an input at this time, with its value; and one that has had no row yet, if any."""
    values, early = dict[str, None](), None
    for term in (read.term for read in equation.graph_reads):
        if term.input and not term.window:
            held, delay = problem.inputs[term.input], float(term.delay(time))
            ago = f"(t - {delay:g})" if delay else ""
            values[f"{term.input}{ago} = {held.at(np.array(time - delay)).item():.6g}"] = None
            if time - delay + held.rounding < held.times.min(initial=np.inf):
                early = term.input
    return list(values), early
