"""A nonlinear equation's graph as instructions for the engine's interpreter."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.nonlinear.interpreter import OPERATIONS
from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.lag_rule import LagRule, lag_rule
from lagfilter.solver.spec.graph import INTEGRAL, STATE, Node, nodes

_READ, _KNOWN, _CONSTANT, _RESULT = range(4)
_Register = tuple[int, int]
"""One of those four groups, and a number within it. Their sizes are known only at the end."""
_NUMBERS = {name: number for number, name in enumerate(OPERATIONS)}


class StateRead(NamedTuple):
    """A state at a term's delay, or at each of the `lags` in its window. It takes a register for each."""

    term: int | None  # None for the state at the start of a step
    state: int
    lags: Floats | None = None


class Instructions:
    """Registers count from 0: the reads, the knowns, the constants, and then the results.

    An integral is written out as a weighted sum of its body, at the lags that `lag_rule` gives.
    """

    def __init__(
        self,
        equation: LinearEquation,
        states: list[str],
        step: float | None,
        *,
        stepped: bool,
        wary: bool = False,
    ) -> None:
        """If `stepped`, the first reads are the whole undelayed state, as a continuous model's step needs.

        `wary` is as in a `Resolution`.
        """
        assert equation.nonlinear is not None
        self.equation, self.parts, self._states, self._step = equation, equation.nonlinear, states, step
        self.reads = [StateRead(None, state) for state in range(len(states) if stepped else 0)]
        self._stepped, self.wary, self._counts = stepped, wary, [len(self.reads), 0, 0, 0]
        self._knowns: list[tuple[Node, LagRule | None]] = []
        self._constants: list[float] = []
        self._lines: list[tuple[int, _Register, _Register]] = []
        self._first: dict[object, _Register] = {}  # of each read and known that has been given registers
        self._made: dict[Node, _Register] = {}
        self._sources: list[Node] = []  # of each line

        roots = [
            *self.parts.outputs,
            *(entry for matrix in self.parts.noise or () for row in matrix for entry in row),
        ]
        for node in nodes(*roots):
            if node.reads_state and not node.inside_integral:
                self._made[node] = self._integral(node) if node.kind == INTEGRAL else self._make(node, {})
        outputs = [self._register(node, {}) for node in roots]
        periods = [] if self.parts.wrap is None else [self._constant(period) for period in self.parts.wrap]

        self.read_count, self.known_count = self._counts[:2]
        starts = np.cumsum([0, *self._counts]).tolist()
        self.first_result: int = starts[_RESULT]
        self.wrap: int | None = starts[_CONSTANT] + periods[0][1] if periods else None
        self.outputs: Ints = np.array([starts[group] + number for group, number in outputs])
        lines = [(operation, starts[a[0]] + a[1], starts[b[0]] + b[1]) for operation, a, b in self._lines]
        self.code: Ints = np.array(lines, np.int64).reshape(-1, 3)
        self.constants: Floats = np.zeros(starts[-1])
        self.constants[starts[_CONSTANT] : starts[_RESULT]] = self._constants

    def knowns(self, inputs: Mapping[str, HeldInput], times: Floats) -> Floats:
        """[R, known_count]: their values at the R `times`."""
        values, first = np.empty((len(times), self.known_count)), 0
        for node, rule in self._knowns:
            (_, at, source, entry), width = self.parts.knowns[node], 1 if rule is None else len(rule.lags)
            if rule is None:
                values[:, first] = at(inputs, times)
            else:
                assert source is not None
                values[:, first : first + width] = rule.values(source, times)[..., *entry]
            first += width
        return values

    def source(self, register: int) -> Node:
        """The part of the equation whose value this register, a result, holds."""
        return self._sources[register - self.first_result]

    def named_reads(self) -> list[tuple[int, str]]:
        """The register and the name of each read of a state; of an integral's points, the first."""
        named, register = [], 0
        for term, state, lags in self.reads:
            delay = None if term is None else self.equation.terms[term]
            ago = (
                ""
                if delay is None or not delay.farthest
                else f"(t - {'…' if delay.varying else f'{delay.farthest:g}'})"
            )
            named.append((register, self._states[state] + (ago if lags is None else f"(t - {lags[0]:g})")))
            register += 1 if lags is None else len(lags)
        return named

    def _new(self, group: int, count: int = 1) -> _Register:
        self._counts[group] += count
        return group, self._counts[group] - count

    def _constant(self, value: float) -> _Register:
        self._constants.append(value)
        return self._new(_CONSTANT)

    def _line(self, operation: str, source: Node, a: _Register, b: _Register | None = None) -> _Register:
        self._lines.append((_NUMBERS[operation], a, b or a))
        self._sources.append(source)
        return self._new(_RESULT)

    def _register(self, node: Node, inside: dict[Node, _Register]) -> _Register:
        """`inside` has the parts that differ between the points of the integral at hand."""
        if node in inside:
            return inside[node]
        if node not in self._made:
            constant = self.parts.knowns[node].constant
            if constant is None:
                self._knowns.append((node, None))
            self._made[node] = self._new(_KNOWN) if constant is None else self._constant(constant)
        return self._made[node]

    def _read(self, term: int, state: str, lags: Floats | None = None) -> _Register:
        number = self._states.index(state)
        if self._stepped and not self.equation.terms[term].farthest:
            return _READ, number
        if (term, number) not in self._first:
            self.reads.append(StateRead(term, number, lags))
            self._first[term, number] = self._new(_READ, 1 if lags is None else len(lags))
        return self._first[term, number]

    def _make(self, node: Node, inside: dict[Node, _Register]) -> _Register:
        if node.kind == STATE:
            return self._read(self.parts.term_of[node], str(node.value))
        a, *others = (self._register(each, inside) for each in node.arguments)
        b = others[0] if others else None
        if node.kind == "gamma_pdf":
            density = self._line("gamma density", node, self._line("/", node, a, others[1]), b)
            return self._line("/", node, density, others[1])
        if node.kind == "^" and b is not None and b[0] == _CONSTANT:
            return (
                self._line("*", node, a, a)
                if self._constants[b[1]] == 2
                else self._line("fixed power", node, a, b)
            )
        if node.kind in ("min", "max") and b is not None and not node.arguments[0].reads_state:
            a, b = b, a  # so that at a tie the slope is the bound's
        return self._line(node.kind, node, a, b)

    def _integral(self, node: Node) -> _Register:
        number, body = self.parts.term_of[node], node.arguments[0]
        term = self.equation.terms[number]
        if term.farthest <= term.nearest:
            return self._constant(0.0)
        rule = lag_rule(self.parts.kernels[number], term.nearest, term.farthest, self._step)
        _, lags, weights = rule
        moving = [each for each in nodes(body) if each.inside_integral]
        firsts = {each: self._read(number, str(each.value), lags) for each in moving if each.kind == STATE}
        for each in moving:
            if each in self.parts.knowns and self.parts.knowns[each].constant is None:
                self._knowns.append((each, rule))
                firsts[each] = self._new(_KNOWN, len(lags))
        total = self._constant(0.0)
        for point, weight in enumerate(weights.tolist()):
            inside = {each: (group, first + point) for each, (group, first) in firsts.items()}
            for each in moving:
                if each.reads_state and each not in inside:
                    inside[each] = self._make(each, inside)
            part = self._line("*", node, self._register(body, inside), self._constant(weight))
            total = self._line("+", node, total, part)
        return total
