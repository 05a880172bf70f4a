"""An equation's right-hand side as a graph, whose leaves are numbers, names, states and inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lagfilter.solver.lazy import cached_property
from lagfilter.solver.spec.operations import OPERATIONS

NUMBER, NAME, STATE, INPUT, INTEGRAL = "number", "name", "state", "input", "integral"
"""The kinds of node besides operators (`+ - * / ^`, and `negative`) and functions, which go by name."""


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """Within a model, equal parts are one node. A definition may be used many times, so walk by `nodes`.

    | kind | `value` | `arguments` |
    | NUMBER | the number | |
    | NAME | a parameter, `t`, `s` or `lag` | |
    | STATE, INPUT | its name | none for now or `at_s`; else the delay |
    | INTEGRAL | | the body, and the lags a and b |
    | an operator or function | | its arguments; `min` and `max` take two |
    """

    kind: str
    arguments: tuple["Node", ...] = ()
    value: float | str = 0.0
    at_s: bool = False  # whether a read is at an integral's own time, as in x(s)
    text: str = ""  # as it was written, for messages

    def __repr__(self) -> str:
        return f"Node({self.kind!r}, {self.text!r})"

    @cached_property
    def reads_state(self) -> bool:
        """Whether its value depends on a state."""
        return self.kind == STATE or any(each.reads_state for each in self.arguments)

    @cached_property
    def inside_integral(self) -> bool:
        """Whether its value depends on `s` or `lag`, and so only has a meaning in an integral's body."""
        if self.kind == INTEGRAL:
            return False
        own = self.at_s or (self.kind == NAME and self.value in ("s", "lag"))
        return own or any(each.inside_integral for each in self.arguments)

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters and time variables that it uses."""
        return frozenset(str(node.value) for node in nodes(self) if node.kind == NAME)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Evaluate a node without reads or integrals, such as a delay, on the values of its `names`."""
        found: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for node in nodes(self):
                if node.arguments:
                    found[node] = OPERATIONS[node.kind].evaluate(*(found[each] for each in node.arguments))
                else:
                    found[node] = values[str(node.value)] if node.kind == NAME else node.value
        return found[self]


def nodes(*roots: Node) -> Iterator[Node]:
    """Each node under the roots once, after its arguments."""
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            stack += [(node, True), *((each, False) for each in reversed(node.arguments))]
