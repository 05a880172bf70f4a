"""A nonlinear equation, read from its graphs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.equation import LinearEquation, LinearTerm
from lagfilter.solver.model.graph_parts import Graphs, known, timing
from lagfilter.solver.model.lag_rule import Kernels
from lagfilter.solver.model.nonlinear_parts import Known, NonlinearParts
from lagfilter.solver.model.scope import KERNEL, NOW, Scope
from lagfilter.solver.spec.graph import INPUT, INTEGRAL, NAME, STATE, Node, nodes

_FAINT = 1e-300
"""In a term's matrix, this says that a state is read, but adds nothing to the model's estimated speed."""
_KEEPING_SHAPE = ("+", "-", "*", "negative")
"""These make no sharper function of the lag than their arguments are."""


def read_nonlinear(graphs: Graphs, scope: Scope, states: list[str]) -> LinearEquation:
    """An equation with `nonlinear` parts, whose terms tell the planner which past values to hold."""
    reader = _Reader(graphs, scope, states)
    outputs = tuple(reader.with_written_terms(row, node) for row, node in enumerate(graphs.outputs))
    noise = None if graphs.noise is None or graphs.gain is None else (graphs.noise, graphs.gain)
    roots = [*outputs, *(entry for matrix in noise or () for row in matrix for entry in row)]
    reader.read(roots)
    terms = reader.terms()
    parts = NonlinearParts(
        graphs.where,
        outputs,
        noise,
        graphs.wrap,
        reader.knowns,
        reader.term_of,
        reader.kernels(),
        tuple(reader.coefficients),
    )
    return replace(graphs.base, terms=terms, nonlinear=parts)


class _Reader:
    def __init__(self, graphs: Graphs, scope: Scope, states: list[str]) -> None:
        self.graphs, self.scope, self.states = graphs, scope, states
        self.knowns: dict[Node, Known] = {}
        self.term_of: dict[Node, int] = {}
        self.coefficients = [term.matrix for term in graphs.base.terms]
        self._timings: dict[Node, LinearTerm] = {}
        self._distinct: dict[object, tuple[int, LinearTerm, set[str]]] = {}

    def with_written_terms(self, row: int, node: Node) -> Node:
        """The row's equation, plus its part of the `terms` and `offset` that were written beside it."""
        for part in self._written(row):
            node = Node("+", (node, part), text=node.text)
            node.reads_state, node.inside_integral  # noqa: B018 - worked out as the sum grows, not by recursion
        return node

    def _written(self, row: int) -> Iterator[Node]:
        base = self.graphs.base
        if base.forced:
            self.knowns[forcing := Node(NAME)] = Known(
                None, lambda inputs, t: base.forcing(inputs, t)[..., row]
            )
            yield forcing
        for term in base.terms:
            for column in np.flatnonzero(term.matrix.columns_read).tolist():
                entry, state = (
                    Node(NAME, at_s=term.window),
                    Node(STATE, value=self.states[column], at_s=term.window),
                )
                self.knowns[entry] = _entry(term.matrix, row, column)
                if self.knowns[entry].constant != 0:
                    product = Node("*", (entry, state), text=f"the term at {term.where}")
                    whole = Node(INTEGRAL, (product,), text=product.text) if term.window else product
                    self._timings[whole if term.window else state] = term
                    yield whole

    def read(self, roots: list[Node]) -> None:
        """Find the knowns, and when each state is read."""
        parts = list(roots)
        for node in nodes(*roots):
            if node.kind == STATE and not node.at_s:
                self._note(node, {str(node.value)})
            elif node.kind == INTEGRAL and node.reads_state:
                self._note(
                    node,
                    {
                        str(each.value)
                        for each in nodes(node.arguments[0])
                        if each.kind == STATE and each.at_s
                    },
                )
                parts.append(node.arguments[0])
            elif node.reads_state:
                parts += node.arguments
        for node in parts:
            if not node.reads_state and node not in self.knowns:
                variables = KERNEL if node.inside_integral else NOW
                # A discrete model reads each value once, so a table of them would only double the work.
                tabled = self.scope.axis.period is None
                coefficient = known(node, self.graphs.where, self.scope, variables, tabled=tabled)
                bare = node.kind == INPUT and not node.arguments and not node.inside_integral
                self.knowns[node] = _input(str(node.value)) if bare else _entry(coefficient, 0, 0)
                self.coefficients += [] if coefficient.constant else [coefficient]

    def _note(self, node: Node, states: set[str]) -> None:
        term = self._timings.get(node) or timing(node, self.graphs.where, self.scope, self.graphs.max_delay)
        varying = term.varying and (node.arguments[0] if node.arguments else id(term))
        key = term.window, term.nearest, term.farthest, varying
        number, _, read = self._distinct.setdefault(key, (len(self._distinct), term, set()))
        self.term_of[node] = number
        read |= states

    def kernels(self) -> dict[int, Kernels]:
        """By term, how the bodies of the integrals over its window depend on the lag."""
        bodies: dict[int, list[Node]] = {}
        for node, number in self.term_of.items():
            if node.kind == INTEGRAL:
                bodies.setdefault(number, []).append(node.arguments[0])
        return {number: self._kernels(list(nodes(*each))) for number, each in bodies.items()}

    def _kernels(self, parts: list[Node]) -> Kernels:
        inside = (self.knowns[node] for node in parts if node in self.knowns and node.inside_integral)
        sources = [each.source for each in inside if each.source]
        formulas = [each.expression.at(source.parameters) for source in sources for each in source.formulas]
        known = dict.fromkeys(part for each in formulas for part in each.parts_in("lag"))
        varying = any(len(each.names) > 1 and "t" in each.names for each in formulas) or any(
            node.kind not in _KEEPING_SHAPE and node.reads_state and "lag" in node.names for node in parts
        )
        return Kernels(self.graphs.where, tuple(known), varying)

    def terms(self) -> tuple[LinearTerm, ...]:
        """One for each distinct delay and window."""
        rows, terms = len(self.graphs.outputs), []
        for _, term, read in self._distinct.values():
            pattern = np.tile([_FAINT * (state in read) for state in self.states], (1, rows, 1))
            terms.append(replace(term, matrix=Coefficient(term.where, pattern)))
        return tuple(terms)


def _entry(matrix: Coefficient, row: int, column: int) -> Known:
    constant = float(matrix.fixed[0, row, column]) if matrix.constant else None
    return Known(constant, lambda _, t: matrix.at(t)[..., row, column], matrix, (row, column))


def _input(name: str) -> Known:
    """The commonest known, which is quicker to read without a formula."""
    return Known(None, lambda inputs, t: inputs[name].at(t)[..., 0])
