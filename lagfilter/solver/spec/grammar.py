"""The grammar that plain expressions and equations share.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

import re
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from lagfilter.solver.spec import advice
from lagfilter.solver.spec.operations import FUNCTIONS

NAME = r"[^\W\d]\w*"
TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME}|\*\*|\S")
Part = TypeVar("Part")


class ExpressionError(ValueError):
    """The text is outside the grammar or past a limit."""


class Parser(ABC, Generic[Part]):
    """Reads one text. A subclass says what names mean, and what to build from each part."""

    def __init__(self, text: str, max_length: int, max_depth: int) -> None:
        if len(text) > max_length:
            raise ExpressionError(f"it has {len(text)} characters and the limit is {max_length}; shorten it")
        self.text, self.max_depth = text, max_depth
        # Each with its position, and the next one last.
        self.tokens = [("", len(text)), *reversed([(m[0], m.start()) for m in TOKEN.finditer(text)])]

    @abstractmethod
    def number(self, value: float, start: int) -> Part:
        """A number that was written from position `start` up to the next token."""

    @abstractmethod
    def name(self, name: str, start: int, depth: int) -> Part:
        """The name just taken, along with any bracket that follows it."""

    @abstractmethod
    def apply(self, operation: str, arguments: list[Part], start: int) -> Part:
        """One of `OPERATIONS`, written from position `start` up to the next token."""

    def whole(self) -> Part:
        """Read the text to its end. Raises ExpressionError."""
        part = self.sum(0)
        self.expect("", "an operator" + " (write 2*x, not 2x)" * (not advice.for_token(self.tokens[-1][0])))
        return part

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop()[0] if self.tokens[-1][0] in wanted else None

    def unexpected(self, expected: str) -> ExpressionError:
        token, position = self.tokens[-1]
        found = f"{token!r} at character {position + 1}" if token else "the end"
        remedy = None if token in ",)" and expected != "an operator" else advice.for_token(token)
        return ExpressionError(f"expected {expected}, found {found}" + f"; {remedy}" * bool(remedy))

    def expect(self, token: str, expected: str) -> None:
        if self.take(token) is None:
            raise self.unexpected(expected)

    def sum(self, depth: int) -> Part:
        start, part = self.tokens[-1][1], self.product(depth)
        while operator := self.take("+", "-"):
            part = self.apply(operator, [part, self.product(depth)], start)
        return part

    def product(self, depth: int) -> Part:
        start, part = self.tokens[-1][1], self.signed(depth)
        while operator := self.take("*", "/"):
            part = self.apply(operator, [part, self.signed(depth)], start)
        return part

    def signed(self, depth: int) -> Part:
        if depth > self.max_depth:
            raise ExpressionError(f"it nests deeper than the limit of {self.max_depth} levels; flatten it")
        start = self.tokens[-1][1]
        if sign := self.take("+", "-"):
            part = self.signed(depth + 1)
            return self.apply("negative", [part], start) if sign == "-" else part
        part = self.atom(depth)
        return self.apply("^", [part, self.signed(depth + 1)], start) if self.take("^", "**") else part

    def atom(self, depth: int) -> Part:
        token, start = self.tokens[-1]
        if self.take("("):
            part = self.sum(depth + 1)
            self.expect(")", "')'")
            return part
        if re.match(r"\.?[0-9]", token):
            return self.number(float(self.tokens.pop()[0]), start)
        if not re.fullmatch(NAME, token):
            raise self.unexpected("a number, a name or '('")
        return self.name(self.tokens.pop()[0], start, depth)

    def call(self, name: str, start: int, depth: int) -> Part:
        """One of `FUNCTIONS`, whose name was just taken. `min` and `max` may go on past two arguments."""
        self.expect("(", f"'(' after {name}")
        arguments = [self.sum(depth + 1)]
        for ordinal in ("second", "third")[: FUNCTIONS[name].arguments - 1]:
            self.expect(",", f"a {ordinal} argument for {name}")
            arguments.append(self.sum(depth + 1))
        while name in ("min", "max") and self.take(","):
            arguments = [self.apply(name, arguments, start), self.sum(depth + 1)]
        self.expect(")", f"')' to close {name}")
        return self.apply(name, arguments, start)
