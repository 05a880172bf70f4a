"""Functions of (t, s) that are to be integrated over s, such as the formulas of a kernel."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.spec.expression import Expression, Instruction, parse_expression

_T_LESS_S, _S_LESS_T, _MINUS_LAG = (
    list(parse_expression(text, max_length=9, max_depth=1).program) for text in ("t - s", "s - t", "-lag")
)
SUBTRACT = _T_LESS_S[-1]


class Integrand(NamedTuple):
    """V functions, evaluated together.

    `values` takes t, s and the lag, which broadcast to one shape, and gives [V, that shape]. It gets the lag
    as well as s because t − s would lose the digits of a tiny lag.
    """

    values: Callable[[Floats, Floats, Floats], Floats]
    places: Sequence[str]  # [V]: where each is written in the request
    expressions: Sequence[Expression]  # those that the functions are made of
    parameters: Mapping[str, float]
    variables: frozenset[str]  # which of t, s and lag they depend on
    name: str = "a kernel"  # what to call it in an error


def formulas_of(kernel: Coefficient) -> Integrand:
    """One function for each of the kernel's formulas. That of a table's piece is zero outside the piece."""
    expressions = [_in_lag(formula.expression) for formula in kernel.formulas]
    variables = frozenset(name for each in expressions for name in each.names - kernel.parameters.keys())
    if tabled := len(kernel.fixed) > 1:
        variables |= {"s" if kernel.held_in_s else "t"}

    def values(t: Floats, s: Floats, lag: Floats) -> Floats:
        found = np.empty((len(expressions), *lag.shape))
        for row, expression in zip(found, expressions, strict=True):
            row[...] = expression({**kernel.parameters, "t": t, "s": s, "lag": lag})
        if tabled:
            pieces = np.searchsorted(kernel.breaks, s if kernel.held_in_s else t + kernel.rounding, "right")
            for row, formula in zip(found, kernel.formulas, strict=True):
                np.copyto(row, 0.0, where=pieces != formula.piece)
        return found

    places = [formula.where for formula in kernel.formulas]
    return Integrand(values, places, expressions, kernel.parameters, variables)


def products_of(integrand: Integrand, pairs: Sequence[tuple[int, int]]) -> Integrand:
    """The products of these pairs of a noise gain's functions."""
    first, second = np.transpose(pairs)

    def values(t: Floats, s: Floats, lag: Floats) -> Floats:
        found = integrand.values(t, s, lag)
        return np.asarray(found[first] * found[second])

    places = [integrand.places[index] for index in first]
    return integrand._replace(values=values, places=places, name="a noise gain with a square")


def functions_in(expressions: Iterable[Expression]) -> set[Callable[..., Any]]:
    """The functions and operators that the expressions apply, such as `np.add`."""
    return {item[0] for each in expressions for item in each.program if isinstance(item, tuple)}


@lru_cache(maxsize=4096)
def _in_lag(expression: Expression) -> Expression:
    """With `lag` in place of t − s, so that either spelling is as quick and as exact."""
    program: list[Instruction] = []
    for item in expression.program:
        program.append(item)
        if program[-3:] == _T_LESS_S:
            program[-3:] = ["lag"]
        elif program[-3:] == _S_LESS_T:
            program[-3:] = _MINUS_LAG
    return replace(expression, program=tuple(program))
