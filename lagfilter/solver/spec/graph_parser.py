"""The text of equations and definitions, read into the nodes of one graph."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from lagfilter.solver.spec import advice
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.solver.spec.grammar import ExpressionError, Parser
from lagfilter.solver.spec.graph import INPUT, INTEGRAL, NAME, NUMBER, STATE, Node, nodes
from lagfilter.solver.spec.operations import FUNCTIONS

PARAMETER, DEFINITION, TIME, CONSTANT = "parameter", "definition", "time variable", "constant"
"""What a name can mean, besides a STATE and an INPUT."""
OF_INTEGRALS = f"{TIME} of integrals"


@dataclass
class Vocabulary:
    """The names that one model's equations may use, and the nodes made of them so far."""

    meanings: Mapping[str, list[str]]
    discrete: bool = False
    definitions: dict[str, Node] = field(default_factory=dict)
    # A fit or a stream reads its model many times, and these do not depend on parameters' values or on data.
    parsed: dict[str, Node] = field(default_factory=dict)
    forms: dict[tuple[Node, str], Any] = field(default_factory=dict)  # see `linear_form`
    _made: dict[tuple[object, ...], Node] = field(default_factory=dict)

    def node(
        self, kind: str, *arguments: Node, value: float | str = 0.0, at_s: bool = False, text: str = ""
    ) -> Node:
        """The model's one node for this part."""
        node = self._made.setdefault((kind, arguments, value, at_s), Node(kind, arguments, value, at_s, text))
        # Worked out now, from the arguments' stored answers, so that a deep graph needs no deep recursion.
        _ = node.reads_state, node.inside_integral
        return node

    def number(self, value: float) -> Node:
        """The node for a plain number."""
        return self.node(NUMBER, value=value, text=f"{value:g}")


class GraphParser(Parser[Node]):
    """Adds states, inputs, definitions and integrals to the grammar."""

    def __init__(self, text: str, vocabulary: Vocabulary, max_length: int, max_depth: int) -> None:
        super().__init__(text, max_length, max_depth)
        self.vocabulary = vocabulary
        self.in_body = False  # whether `s` and `lag` have a meaning here
        self._defining: str | None = None

    def definition(self, name: str) -> Node:
        """Like `whole`, but it may use `s` and `lag`, since it may be meant for an integral's body."""
        self.in_body, self._defining = True, name
        return self.whole()

    def number(self, value: float, start: int) -> Node:
        return self.vocabulary.node(NUMBER, value=value, text=self._since(start))

    def apply(self, operation: str, arguments: list[Node], start: int) -> Node:
        names = [each.value for each in arguments if each.kind == NAME]
        # So that either spelling of a kernel is as quick.
        if operation == "-" and names == ["t", "s"]:
            return self.vocabulary.node(NAME, value="lag", text="lag")
        return self.vocabulary.node(operation, *arguments, text=self._since(start))

    def name(self, name: str, start: int, depth: int) -> Node:
        following, meanings = self.tokens[-1][0], self.vocabulary.meanings.get(name, [])
        if following == "(" and (name in FUNCTIONS or name == INTEGRAL):
            if STATE not in meanings and INPUT not in meanings:
                return self._integral(start, depth) if name == INTEGRAL else self.call(name, start, depth)
            meanings = [*meanings, "function"]
        if len(meanings) > 1:
            both = " and ".join(f"{'an' if each == INPUT else 'a'} {each}" for each in meanings)
            raise _at(start, f"{name!r} has two meanings, {both}; rename one")
        if not meanings:
            raise self._unknown(name, start)
        if meanings[0] in (STATE, INPUT):
            return self._read(meanings[0], name, start, depth)
        if following == "(":
            remedy = "put the delay inside the definition, or " * (meanings[0] == DEFINITION)
            raise _at(
                start,
                f"{name!r} is a {meanings[0]}, and only a state or an input can be read at another time; "
                f"{remedy}for a product write {name}*(...)",
            )
        if meanings[0] == CONSTANT:
            return self.number(math.pi, start)
        if meanings[0] != DEFINITION:
            return self._placed(self.vocabulary.node(NAME, value=name, text=name), name, start)
        if name == self._defining:
            raise _at(start, "a definition cannot use itself; for a quantity with a memory, add a state")
        if name not in self.vocabulary.definitions:
            raise _at(start, f"a definition may use only those before it; move {name!r} above this one")
        return self._placed(self.vocabulary.definitions[name], name, start)

    def _since(self, start: int) -> str:
        return self.text[start : self.tokens[-1][1]].rstrip()

    def _placed(self, node: Node, text: str, start: int) -> Node:
        if node.inside_integral and not self.in_body:
            raise _at(start, f"{text!r} has a meaning only in the body of integral(body, a, b)")
        return node

    def _unknown(self, name: str, start: int) -> ExpressionError:
        if name in FUNCTIONS or name == INTEGRAL:
            return self.unexpected(f"'(' after {name}")
        meanings, called = self.vocabulary.meanings, self.tokens[-1][0] == "("
        known = [each for each in meanings if self.in_body or meanings[each] != [OF_INTEGRALS]]
        remedy = advice.for_name(name, self.text)
        remedy = f"; {remedy}." if remedy else f". {suggest(name, known + [*FUNCTIONS, INTEGRAL] * called)}"
        return _at(
            start,
            f"the name {brief(name)} is unknown{remedy} "
            "Add new names to model.states, model.inputs, model.parameters or model.define",
        )

    def _read(self, kind: str, name: str, start: int, depth: int) -> Node:
        """A state or an input: now, at `s`, or after a delay."""
        make = self.vocabulary.node
        if self.tokens[-1][0] == "[":
            raise _at(self.tokens[-1][1], f"a past value takes round brackets; write {name}(t - 1)")
        if not self.take("("):
            return make(kind, value=name, text=name)
        inside, time = self.tokens[-1][1], self.sum(depth + 1)
        self.expect(")", f"')' to close {name}")
        text, parts = self._since(start), list(_signed_parts(time))
        now, lag = (make(NAME, value=each, text=each) for each in ("t", "lag"))
        if (time.kind, time.value) == (NAME, "s") or parts == [(True, now), (False, lag)]:
            return make(kind, value=name, at_s=True, text=text)
        if time.inside_integral:
            raise _at(inside, f"an integral reads only {name}(s); to read further back, raise its a and b")
        if (True, now) not in parts:
            raise _at(inside, f"expected a time such as {name}(t - 1); for a product write {name}*(...)")
        parts.remove((True, now))
        delay = self._delay(parts)
        if found := _first_read(delay):
            detail = f"a delay may use only numbers, parameters and t, and this one reads {found.text!r}"
            raise _at(inside, f"{detail}; make it a parameter, and fit it")
        if delay.kind == NUMBER and float(delay.value) < 0:
            advice = "; the equation itself gives the next value" if self.vocabulary.discrete else ""
            raise _at(inside, f"{text!r} reads the future{advice}; for the past write {name}(t - 1)")
        arguments = () if (delay.kind, delay.value) == (NUMBER, 0.0) else (delay,)
        return make(kind, *arguments, value=name, text=text)

    def _delay(self, parts: list[tuple[bool, Node]]) -> Node:
        """The negative of what is added to `t`."""
        if all(part.kind == NUMBER for _, part in parts):
            total = sum(float(part.value) * (-1 if added else 1) for added, part in parts)
            return self.vocabulary.number(0.0 + total)
        (added, delay), *others = parts
        if added:
            delay = self.vocabulary.node("negative", delay, text=f"-({delay.text})")
        for added, part in others:
            operator = "-" if added else "+"
            delay = self.vocabulary.node(operator, delay, part, text=f"{delay.text} {operator} {part.text}")
        return delay

    def _integral(self, start: int, depth: int) -> Node:
        if self.vocabulary.discrete:
            raise _at(start, "a discrete model has no integrals; write a sum such as x(t - 1) + x(t - 2)")
        self.take("(")
        outer, self.in_body = self.in_body, True
        arguments = [self.sum(depth + 1)]
        if any(node.kind == INTEGRAL for node in nodes(arguments[0])):
            raise _at(start, "this integral holds another; take the inner one out, or make it a state")
        for _ in range(2):
            self.expect(",", "the lags a and b of integral(body, a, b)")
            position, limit = self.tokens[-1][1], self.sum(depth + 1)
            timed = any(node.kind == NAME and node.value in ("t", "s", "lag") for node in nodes(limit))
            if timed or _first_read(limit):
                advice = "for the last 2 time units write integral(x(s), 0, 2)"
                raise _at(position, f"a and b are lags, made of numbers and parameters; {advice}")
            arguments.append(limit)
        self.expect(")", "')' to close integral")
        self.in_body = outer
        return self.apply(INTEGRAL, arguments, start)


def _at(position: int, detail: str) -> ExpressionError:
    return ExpressionError(f"at character {position + 1}, {detail}")


def _first_read(root: Node) -> Node | None:
    return next((node for node in nodes(root) if node.kind in (STATE, INPUT, INTEGRAL)), None)


def _signed_parts(total: Node) -> Iterator[tuple[bool, Node]]:
    """The parts of a sum as written, each with whether it is added."""
    later = []
    while total.kind in ("+", "-"):
        later.append((total.kind == "+", total.arguments[1]))
        total = total.arguments[0]
    for added, part in [(True, total), *reversed(later)]:
        yield (not added, part.arguments[0]) if part.kind == "negative" else (added, part)
