"""The parts of a graph that read no state, as postfix programs in `t`, `s` and `lag`.

Whatever depends on the parameters alone becomes a number. Inputs and integrals become signals.
"""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.equation import checked_window
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.known_integrals import Convolution, GeneralIntegral, KnownIntegral
from lagfilter.solver.model.lag_quadrature import CumulativeKernel
from lagfilter.solver.model.scope import Scope
from lagfilter.solver.model.signals import HeldSignal
from lagfilter.solver.spec.base import brief
from lagfilter.solver.spec.expression import VARIABLES, Expression, Instruction
from lagfilter.solver.spec.graph import INPUT, INTEGRAL, NAME, NUMBER, Node, nodes
from lagfilter.solver.spec.operations import OPERATIONS

_LONGEST = 4000
"""Instructions. A program repeats a definition for each use, so a few lines could otherwise fill memory."""
_MERGED = 8
"""Series of jump times that are merged in one sort."""
_STAND_IN = HeldInput(np.empty(0), np.full((1, 1), 0.7312))
"""For an input whose series is not known yet: a value at which 1 / u, log(u) and 1 / (1 − u) are finite."""

Instructions = tuple[Instruction, ...]


class Compiled(NamedTuple):
    """A node's program, and what it depends on."""

    program: Instructions
    variables: frozenset[str] = frozenset()  # the time variables, but for those that only say when to read
    reads: frozenset[tuple[HeldSignal, float | None]] = frozenset()  # each input and its delay; None at s

    @property
    def number(self) -> float | None:
        """Its value, if that is the same at all times."""
        return self.program[0] if len(self.program) == 1 and isinstance(self.program[0], float) else None


@np.errstate(all="ignore")
def compiled(root: Node, where: str, scope: Scope) -> Compiled:
    """The program of a node that reads no state. Records the parameters that it uses in the scope."""
    done: dict[Node, Compiled] = scope.compiled
    for node in () if root in done else nodes(root):
        if node not in done:
            done[node] = _compile(node, [done[each] for each in node.arguments], where, scope)
            if len(done[node].program) > _LONGEST:
                detail = f"Written out in full, {brief(node.text)} has over {_LONGEST} operations."
                raise refuse(where, f"{detail} Simplify the parts that depend on time or on inputs.")
    return done[root]


def jump_times(parts: list[Compiled], after: float = -math.inf, most: float = math.inf) -> Floats:
    """The sorted times `after` one at which any input that these parts read changes, each after its delay.

    The search ends early, with only some of them, once it has found more than `most`.
    """
    reads, times = list(frozenset().union(*(part.reads for part in parts))), np.empty(0)
    while reads and len(times) <= most:
        # A few at a time, since many delays of one input may give the same times again and again.
        some, reads = reads[:_MERGED], reads[_MERGED:]
        times = np.concatenate([times, *(each.changes + (delay or 0.0) for each, delay in some)])
        times.sort(kind="stable")  # which merges the sorted runs, many times faster than `unique` sorts them
        times = times[(np.diff(times, prepend=-np.inf) > 0) & (times > after)]
    return times


def _compile(node: Node, arguments: list[Compiled], where: str, scope: Scope) -> Compiled:
    if node.kind == NUMBER:
        return Compiled((float(node.value),))
    if node.kind == NAME:
        name = str(node.value)
        scope.record_use({name}, where)
        return (
            Compiled((name,), frozenset({name}))
            if name in VARIABLES
            else Compiled((float(scope.parameters[name]),))
        )
    if node.kind == INPUT:
        return _input(node, arguments, scope)
    if node.kind == INTEGRAL:
        return _integral(node, where, scope)
    return _applied(node.kind, *arguments)


def _applied(name: str, *arguments: Compiled) -> Compiled:
    operation, numbers = OPERATIONS[name], [each.number for each in arguments]
    if None not in numbers:
        return Compiled((float(operation.evaluate(*numbers)),))
    return Compiled(
        (*(item for each in arguments for item in each.program), operation),
        frozenset().union(*(each.variables for each in arguments)),
        frozenset().union(*(each.reads for each in arguments)),
    )


def _input(node: Node, delay: list[Compiled], scope: Scope) -> Compiled:
    name = str(node.value)
    held = _STAND_IN if scope.inputs is None else scope.inputs[name]
    if scope.at_rest:
        return Compiled((float(held.levels[0, 0]),))
    signal = scope.signals.setdefault(name, HeldSignal(held))
    if node.at_s:
        return Compiled(("s", signal.operation), reads=frozenset({(signal, None)}))
    if not delay:
        return Compiled(("t", signal.operation), reads=frozenset({(signal, 0.0)}))
    program = ("t", *delay[0].program, OPERATIONS["-"], signal.operation)
    return Compiled(program, delay[0].variables, frozenset({(signal, delay[0].number or 0.0)}))


def _integral(node: Node, where: str, scope: Scope) -> Compiled:
    """Factors that are constant over the window are taken out. A kernel times inputs needs no quadrature."""
    body, near, far = (scope.compiled[each] for each in node.arguments)
    assert near.number is not None
    assert far.number is not None
    window = checked_window(near.number, far.number, where, scope)
    if window[0] == window[1]:
        return Compiled((0.0,))
    groups = dict.fromkeys(("outer", "kernel", "held", "mixed"), Compiled((1.0,)))
    pending = [("*", node.arguments[0])]
    while pending:
        operator, factor = pending.pop()
        group = _group(factor, part := scope.compiled[factor])
        if group == "mixed" and factor.kind in ("*", "/"):
            second = "*" if factor.kind == operator else "/"
            pending += [(operator, factor.arguments[0]), (second, factor.arguments[1])]
        else:
            groups[group] = _applied(operator, groups[group], part)
    signal: KnownIntegral
    if groups["mixed"].number is None:
        signal, groups["outer"] = GeneralIntegral(Expression(body.program), window, where), Compiled((1.0,))
    else:
        kernel, held = CumulativeKernel(Expression(groups["kernel"].program), *window, where), groups["held"]
        if held.number is not None:
            return _applied("*", groups["outer"], Compiled((float(kernel(np.array(window[1]))),)))
        signal = Convolution(kernel, Expression(held.program), jump_times([held]), window)
    scope.integrals.append(signal)
    return _applied("*", groups["outer"], Compiled(("t", signal.operation), frozenset({"t"}), body.reads))


def _group(factor: Node, part: Compiled) -> str:
    """How a factor of an integral's body changes over the window."""
    if not factor.inside_integral or part.number is not None:
        return "outer"
    if not part.reads:
        return "kernel" if part.variables == {"lag"} else "mixed"
    return "held" if not part.variables and all(delay is None for _, delay in part.reads) else "mixed"
