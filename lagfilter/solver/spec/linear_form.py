"""A graph as a sum of reads, each times a coefficient. That depends on how it is written, not on values."""

from typing import NamedTuple

from lagfilter.solver.spec.graph import INPUT, INTEGRAL, NUMBER, STATE, Node, nodes
from lagfilter.solver.spec.graph_parser import Vocabulary


class Read(NamedTuple):
    """A state or an input, and for one that is read at s, the integral that it is in."""

    node: Node
    integral: Node | None = None


Form = dict[Read | None, Node]
"""The coefficient of each read, and under None all the rest."""


def linear_form(root: Node, kind: str, vocabulary: Vocabulary) -> Form | None:
    """In the reads of one `kind`, which no coefficient holds.

    For STATE, None if it is not linear. For INPUT, parts that are not linear and integrals join the rest.
    """
    forms: dict[Node, Form] = {}  # of the nodes that hold such a read
    for node in nodes(root):
        if node.kind == kind:
            forms[node] = {Read(node): vocabulary.number(1.0)}
        elif any(each in forms for each in node.arguments):
            form = None if (kind, node.kind) == (INPUT, INTEGRAL) else _combined(node, forms, vocabulary)
            if form is None and kind == STATE:
                return None
            forms[node] = form or {None: node}
    return forms.get(root, {None: root})


def _combined(node: Node, forms: dict[Node, Form], vocabulary: Vocabulary) -> Form | None:
    def make(kind: str, *arguments: Node) -> Node:
        return vocabulary.node(kind, *arguments, text=node.text)

    first, last = node.arguments[0], node.arguments[-1]
    if node.kind == "negative":
        return {read: make("negative", each) for read, each in forms[first].items()}
    if node.kind in ("+", "-"):
        total = dict(forms.get(first, {None: first}))
        for read, each in forms.get(last, {None: last}).items():
            if read in total:
                total[read] = make(node.kind, total[read], each)
            else:
                total[read] = each if node.kind == "+" else make("negative", each)
        return total
    if node.kind in ("*", "/") and last not in forms:
        return {read: make(node.kind, each, last) for read, each in forms[first].items()}
    if node.kind == "*" and first not in forms:
        return {read: make("*", first, each) for read, each in forms[last].items()}
    if node.kind == "^" and (last.kind, last.value) == (NUMBER, 1.0):
        return forms[first]
    if node.kind == INTEGRAL:
        integrated: Form = {}
        for read, each in forms[first].items():
            if read and read.node.at_s:
                integrated[Read(read.node, node)] = each
            else:
                integrated[read] = make(INTEGRAL, each, *node.arguments[1:])
        return integrated
    return None
