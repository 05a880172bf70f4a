"""What a model's formulas say about its convergence that two runs cannot show."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.integrand import Integrand, formulas_of, functions_in, products_of
from lagfilter.solver.plan.quadrature import Cells, find_rough_points, integrate
from lagfilter.solver.spec.composed_rules import gamma_density

_CAN_BE_INFINITE = (np.power, np.divide, np.log, np.tan, gamma_density)
_SEARCHED_CELLS = 64
"""A formula is searched for singularities on this many cells. Its parts' zeros are found between them."""
_NEARER, _GROWTH = np.array([1e-7, 1e-10]), 1.2
"""A formula is singular at a point if it grows by this factor between two distances from it, which are given
as shares of its range."""
_PARTS, _HALVINGS = 8, 24
"""A kernel's running integral is sampled this often in a cell, and at so many halvings near a rough point."""
_MOST_HIDDEN = 1000.0
"""The error for each unit of difference when doubling the step changes nothing that a kernel sees."""


class _Range(NamedTuple):
    """A coefficient, and the lags over which it is integrated at the last time that it is needed."""

    coefficient: Coefficient
    now: float
    near: float
    far: float
    role: str  # "term" or "gain" for a kernel on the state or the noise, "known" for other kernels, or "time"


def singular(problem: Problem) -> bool:
    """Whether something that is integrated is infinite somewhere. Refuses a kernel that is not integrable."""
    found = False
    for coefficient, now, near, far, role in _ranges(problem):
        if functions_in(each.expression for each in coefficient.formulas).isdisjoint(_CAN_BE_INFINITE):
            continue
        integrand = formulas_of(coefficient)
        if role == "time":
            integrand = _along_time(integrand)
        cells = Cells(np.array([now]), np.linspace(far, near, _SEARCHED_CELLS + 1)[None])
        if not _unbounded(integrand, cells):
            continue
        found = True
        if role == "gain":
            integrand = products_of(integrand, [(k, k) for k in range(len(coefficient.formulas))])
        if role != "time":
            integrate(integrand, cells)
    return found


def hidden_error(problem: Problem, step: float) -> float:
    """The error at this step, for each unit of its difference from twice the step, that a kernel can hide.

    Between nodes the true path departs from a straight line. A kernel far narrower than the step sees the
    same departure at either step, so the two runs agree although both leave it out.
    """
    worst = 0.0
    for coefficient, now, near, far, role in _ranges(problem):
        if role == "term":
            fine, coarse = _variance_between_nodes(formulas_of(coefficient), now, near, far, step)
            gained = np.maximum(coarse - fine, fine / _MOST_HIDDEN)
            worst = max(worst, float(np.max(fine[fine > 0] / gained[fine > 0], initial=0.0)))
    return worst


def _ranges(problem: Problem) -> Iterator[_Range]:
    """Each coefficient with a formula that is integrated."""
    system = problem.system
    equations = [(system.dynamics, problem.end, system.kind == "discrete")]
    for name, sensor in system.sensors.items():
        last = problem.rows[name].times.max(initial=-1.0) if name in problem.rows else -1.0
        if sensor.mode == "continuous" or any(sensor is each for each in problem.watched):
            last = problem.end
        if last >= 0:
            equations.append((sensor.equation, float(last), sensor.mode == "sampled"))
        if last > 0 and sensor.measure.rate.formulas:
            yield _Range(sensor.measure.rate, float(last), 0.0, float(last), "time")
    for equation, end, at_instants in equations:
        for coefficient in (each for each in equation.coefficients() if each.formulas):
            term = next((each for each in equation.terms if each.matrix is coefficient), None)
            if term is not None and term.window:
                if term.nearest < term.farthest:
                    yield _Range(coefficient, end, term.nearest, term.farthest, "term")
            elif end > 0 and not at_instants:
                role = "term" if term else "gain" if coefficient is equation.gain else "known"
                yield _Range(coefficient, end, 0.0, end, role if coefficient.held_in_s else "time")


def _along_time(integrand: Integrand) -> Integrand:
    """A function of t alone as the same function of s, which is the variable that is searched."""
    expressions = [
        replace(each, program=tuple("s" if item == "t" else item for item in each.program))
        for each in integrand.expressions
    ]
    return integrand._replace(
        values=lambda _t, s, lag: integrand.values(s, s, lag),
        expressions=expressions,
        variables=frozenset("s"),
    )


def _unbounded(integrand: Integrand, cells: Cells) -> bool:
    far, near = cells.edges[0, [0, -1]]
    points = find_rough_points(integrand, cells).lags[0]
    lags = np.add.outer(np.outer((far - near) * _NEARER, [-1, 1]), points)
    close, closer = np.abs(integrand.values(cells.now, cells.now - lags, lags)).swapaxes(0, 1)
    inside = ((lags > near) & (lags < far)).all(axis=0)
    return bool((inside & ((closer > _GROWTH * close) | np.isinf(closer))).any())


def _variance_between_nodes(integrand: Integrand, now: float, near: float, far: float, step: float) -> Floats:
    """[2, V]: the variance that each kernel sees of Brownian motion between nodes, at the step and twice it.

    With F the kernel's running integral, that is ∫ (F − its mean over the cell)².
    """
    times = np.array([now])
    coarse = np.unique(np.clip(2 * step * np.arange(near // (2 * step), far / (2 * step) + 1), near, far))
    points = find_rough_points(integrand, Cells(times, coarse[None, ::-1])).lags[0]
    if not len(points):
        return np.zeros((2, 1))
    part = step / _PARTS
    graded = np.add.outer(points, np.outer([-part, part], 0.5 ** np.arange(_HALVINGS)))
    edges = np.append(part * np.arange(near // part, far / part + 1), graded)
    edges = np.unique(edges.clip(near, far))
    gains = integrate(integrand, Cells(times, edges[None, ::-1]))[0, :, 0, ::-1]
    running, lengths, seen = np.cumsum(gains, axis=1) - gains / 2, np.diff(edges), []
    for length in (step, 2 * step):
        _, firsts, cell = np.unique(
            (edges[:-1] + lengths / 2) // length, return_index=True, return_inverse=True
        )
        means = np.add.reduceat(running * lengths, firsts, axis=1) / np.add.reduceat(lengths, firsts)
        seen.append(((running - means[:, cell]) ** 2 + gains**2 / 12) @ lengths)
    return np.array(seen)
