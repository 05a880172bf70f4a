"""A check on a stream's step against its real rows, which the step was chosen without.

A coarse filter at twice the step is kept level with the fallback, so it runs seldom and never goes back.
"""

from dataclasses import replace

import numpy as np

from lagfilter.solver.engine.forward import run_forward
from lagfilter.solver.engine.square_root.factored import multiplied_out
from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.plan.stream_plans import StreamPlans
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Columns
from lagfilter.solver.tasks.accuracy.distance import tracks_apart
from lagfilter.solver.tasks.passes import Passes
from lagfilter.solver.tasks.stream import oversight
from lagfilter.solver.tasks.stream.state import Settled, State


def follow(
    state: State, fallback: Settled, problem: Problem, plans: StreamPlans, step: float
) -> tuple[State, list[str]]:
    """Run the coarse filter up to the new `fallback`, and warn if the two differ by too much."""
    if state.coarse is None and state.fallback is not None:
        return state, []  # the coarse filter failed earlier, and the user was warned then
    start, time = state.coarse and state.coarse.boundary, fallback.boundary.head
    # The output at the clock is never reached, but without it a jump after the last row gets no node.
    planner = plans.planner(
        replace(problem, wanted=Wanted(problem.wanted.times)), Resolution.checking(step), start
    )
    remedy = (
        f"Open a stream with a {'shorter options.step' if problem.options.step else 'smaller tolerance'}."
    )
    try:
        coarse = state.coarse or Settled(*planner.start())
        for passed in Passes(planner, run_forward).run(*coarse, time):
            oversight.proceed()
            coarse = Settled(passed.after, passed.chunk.after)
    except (SolveFailed, InvalidProblem):
        return replace(state, coarse=None), [
            f"The step {step:g} cannot be checked: twice it is unstable. {remedy}"
        ]
    # At second order the difference is three times the error.
    error = tracks_apart(_latest(fallback, problem.system.size), _latest(coarse, problem.system.size)) / 2
    missed = (
        f"The tolerance of {problem.options.tolerance:g} is not met: at step {step:g} the error at time "
        f"{problem.axis.describe(time)} is estimated at {error:.2g}. {remedy}"
    )
    return replace(state, coarse=coarse), [missed] if error > problem.options.tolerance else []


def _latest(settled: Settled, size: int) -> Columns:
    """The state at the latest node, which is the last of the knots; those come first in the Gaussian."""
    first = int(settled.boundary.held["knots"].entries[:-1].sum())
    gaussian, part = multiplied_out(settled.gaussian), slice(first, first + size)
    covariance = gaussian.covariance[part, part] + gaussian.factor[:, part].T @ gaussian.factor[:, part]
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0.0))
    return {"mean": gaussian.mean[None, part], "covariance": covariance[None]}
