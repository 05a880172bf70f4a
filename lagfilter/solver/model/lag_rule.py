"""The lags at which a nonlinear integral's body is evaluated, and the weight of each.

The window is cut into cells no longer than the step, so that the path is followed as closely as elsewhere.
A kernel may be far narrower than that. So each cell gets the fewest Gauss points that integrate every kernel
on it, and is halved if a few are not enough. What depends on `s`, such as an input's pulse, moves through the
cells as time passes, so it is averaged over each point's share of the window.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.lag_quadrature import CumulativeKernel
from lagfilter.solver.spec.expression import Expression
from lagfilter.solver.spec.operations import OPERATIONS

_RULES = [legendre.leggauss(points) for points in range(1, 7)]
_S, _LAG = Expression(("s",)), Expression(("lag",))
_TOLERANCE = 1e-8
"""The share of a kernel's area by which one cell may be wrong. Comparing two runs does not show that error,
and a fit needs the likelihood to be smooth, so it is far below any tolerance."""
_GRADED_CELLS, _GRADED_POINTS = 12, 5
"""A kernel whose shape is not known ahead gets so many cells toward the nearest lag, each half the last and
with at least so many points."""
_NARROWEST = 2048
"""A cell of so many roundings of its lag is not halved again."""


class LagRule(NamedTuple):
    """The window from `near` on, as P points in order. Their weights add up to its length."""

    near: float
    lags: Floats  # [P]
    weights: Floats  # [P]

    def values(self, known: Coefficient, times: Floats) -> Floats:
        """[R, P, rows, columns]: a coefficient in the windows that end at the `times` [R]."""
        now = times[:, None]
        edges = now - self.near - np.append(0.0, np.cumsum(self.weights))
        # These take the places of parts of the formulas. As t − s, a very short lag would be rounded to 0.
        given: dict[str, Any] = {"exact lag": self.lags}
        formulas = []
        for formula in known.formulas:
            expression = formula.expression.at(known.parameters)
            # The longest first, since a shorter one may also stand inside it.
            for part in sorted(expression.parts_in("s"), key=lambda each: -len(each.program)):
                integral = CumulativeKernel(
                    part.replacing(_S, "lag"), edges.min(), edges.max(), formula.where
                )
                given[name := f"average {len(given)}"] = -np.diff(integral(edges)) / self.weights
                expression = expression.replacing(part, name)
            formulas.append(formula._replace(expression=expression.replacing(_LAG, "exact lag")))
        found = replace(known, formulas=tuple(formulas), parameters=given).at(now, now - self.lags)
        return np.broadcast_to(found, (len(times), len(self.lags), *known.shape))


class Kernels(NamedTuple):
    """How an integral's body depends on the lag, beyond the reads."""

    where: str
    known: tuple[Expression, ...]  # its largest parts in `lag` alone
    varying: bool  # whether a function of the lag also takes a state, an input or the time


@lru_cache(maxsize=256)  # each update of a stream, and most trials of a fit, ask again
def lag_rule(kernels: Kernels, near: float, far: float, step: float | None) -> LagRule:
    """For the window from `near` to `far`."""
    count = max(1, math.ceil((far - near) / step - 1e-9)) if step else 1
    edges = np.linspace(near, far, count + 1)
    graded_to = edges[1] if kernels.varying else near
    if kernels.varying:
        edges = np.append(edges, near + (graded_to - near) * 0.5 ** np.arange(1, _GRADED_CELLS))
    # A kernel's moment is checked too, since one with no area still weighs the path's slope.
    moments = [Expression((*each.program, "lag", OPERATIONS["*"])) for each in kernels.known]
    exact = {each: CumulativeKernel(each, near, far, kernels.where) for each in (*kernels.known, *moments)}
    edges = np.unique(np.concatenate([edges, *(each.breaks for each in exact.values())]))
    starts, ends, found = edges[:-1], edges[1:], []
    while len(starts):
        for points, weights in _RULES:
            half = (ends - starts)[:, None] / 2
            rule = np.array([starts[:, None] + half * (1 + points), half * weights])
            suits = (starts >= graded_to) | (len(points) >= _GRADED_POINTS)
            for kernel, integral in exact.items():
                error = (kernel({"lag": rule[0]}) * rule[1]).sum(axis=1) - integral(ends) + integral(starts)
                suits &= np.abs(error) <= _TOLERANCE * integral.size
            if len(points) == len(_RULES):
                suits |= ends - starts <= _NARROWEST * np.spacing(ends)
            found.append(rule[:, suits].reshape(2, -1))
            starts, ends = starts[~suits], ends[~suits]
        middles = (starts + ends) / 2
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    lags, weights = np.hstack(found)
    return LagRule(near, np.sort(lags), weights[np.argsort(lags)])
