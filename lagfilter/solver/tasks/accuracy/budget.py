"""The limits on the values that a problem holds and on its work, checked before it runs."""

import math

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.cost import Cost, grid_cost, only_draws
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.timeline import Resolution, lost_in_rounding
from lagfilter.solver.tasks.simulate import simulating_planner
from lagfilter.solver.tasks.smooth import smoothing_planner

_SMOOTHING = 3
"""Smoothing takes about this many times as long as filtering."""
_DRAWING, _SIMULATING = 0.6, 3
"""The same for a draw alone, and for a simulation that first checks its step by filtering twice."""
_ROUNDS = 12
"""A nonlinear model is smoothed about so many times."""


def planner_for(problem: Problem, resolution: Resolution) -> Planner:
    """The planner that suits the problem's task, at this resolution."""
    special = {"smooth": smoothing_planner, "simulate": simulating_planner}
    return special.get(problem.task, Planner)(problem, resolution)


def fits(problem: Problem, cost: Cost) -> bool:
    """Whether the cost is within the problem's limits on values held and on time."""
    return cost.held <= problem.limits.max_window and cost.seconds <= problem.limits.max_work_seconds


def cost_of(planner: Planner) -> Cost:
    """What the planner's task will take. Nothing is planned if the grid alone is past a limit."""
    problem, step = planner.problem, planner.step
    cost = grid_cost(problem, step)
    if fits(problem, cost):
        if lost_in_rounding(step, problem.rounding):
            return cost._replace(seconds=math.inf)
        cost = planner.cost
    return cost._replace(seconds=cost.seconds * _passes(problem, step))


def _passes(problem: Problem, step: float | None) -> float:
    """How many times as long as one pass forwards the task takes."""
    if problem.task == "smooth" and not problem.system.keeps_whole_path:
        return _SMOOTHING * (_ROUNDS if problem.system.nonlinear else 1)
    if problem.task == "simulate":
        return _DRAWING if only_draws(problem, step) else _SIMULATING
    return 1


def too_large(problem: Problem, resolution: Resolution, cost: Cost) -> InvalidProblem:
    """The refusal of a problem past a limit, which says which limit and what would fit."""
    limits, system, step = problem.limits, problem.system, problem.axis.period or resolution.step
    wide = cost.held > limits.max_window
    if wide:
        found = (
            f"The solver would hold {cost.held:,.4g} values at once and the limit is {limits.max_window:,}."
        )
    elif math.isinf(cost.seconds):
        found = f"Over so long a run, steps of {step:g} are lost in the rounding of the times."
    else:
        found = (
            f"The work would be about {cost.seconds:,.3g} s, over {cost.nodes:,.3g} steps, and the limit is "
            f"{limits.max_work_seconds:,g} s."
        )
    if problem.mixed_units:
        likeliest = problem.mixed_units[0]
        return refuse(likeliest.pointer, f"{found} {likeliest.detail}")
    remedies = []
    longer = resolution.step and _step_that_fits(problem, resolution.step)
    if (
        resolution.step
        and longer
        and (problem.options.step or system.keeps_whole_path or longer < 30 * resolution.step)
    ):
        remedies.append(f"set options.step to {longer:.3g} or more (it is {resolution.step:.3g})")
    if system.keeps_whole_path or not wide:
        share = limits.max_window / cost.held if wide else limits.max_work_seconds / cost.seconds
        horizon = 0.95 * problem.end * share
        remedies.append(
            f"end within {horizon:.3g} of the start (it runs for {problem.end:.3g})"
            if horizon
            else "end sooner"
        )
    else:
        remedies.append("shorten the longest delay, lag or lateness, or use fewer rows within it")
    first = min((rows.times.min() for rows in problem.rows.values() if len(rows)), default=0.0)
    if first > problem.end / 2:
        remedies.append('set model.initial.time to "first", as the rows begin long after it')
    return refuse(_culprit(problem, wide, step), f"{found} To fit, {', or '.join(remedies)}.")


def _step_that_fits(problem: Problem, step: float) -> float | None:
    """A step from this one up that is within the limits, or None if none is found.

    The search first uses the cost of the grid alone, which is quick at any size, and then the full cost.
    """
    for check in (grid_cost, lambda problem, step: cost_of(planner_for(problem, Resolution(step)))):
        for _ in range(4000 if check is grid_cost else 12):
            if fits(problem, check(problem, step)):
                break
            step = float(f"{step * (1.2 if check is grid_cost else 1.5):.2g}")
        else:
            return None
    return step


def _culprit(problem: Problem, wide: bool, step: float | None) -> str:
    """The pointer to the field most likely to blame. `wide` means that too many values are held."""
    if problem.options.step is not None and problem.axis.period is None and step is not None:
        return "/options/step"
    if not wide or problem.system.keeps_whole_path:
        last_row = max((rows.arrivals.max(initial=0.0) for rows in problem.rows.values()), default=0.0)
        return "/observations" if last_row >= problem.end else "/output"
    terms = [term for equation in problem.system.equations() for term in equation.terms]
    longest = max(terms, key=lambda term: term.farthest, default=None)
    lateness = max(
        ((rows.arrivals - rows.times).max(initial=0.0) for rows in problem.rows.values()), default=0.0
    )
    if lateness > problem.reach:
        return "/observations"
    if longest is None or longest.farthest < problem.reach:
        return "/output/lags" if problem.reach in problem.wanted.lags else "/output/grids/lags"
    if "/terms/" not in longest.where:  # it is written in an equation
        return longest.where
    return f"{longest.where}/{'window' if longest.window else 'max_delay' if longest.varying else 'delay'}"
