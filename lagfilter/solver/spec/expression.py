"""Arithmetic expressions, parsed against a fixed grammar into a postfix program.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom [("^" | "**") signed]
    atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"

All arithmetic is float64, so `9^9^9` is infinite at once rather than a very long integer.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

VARIABLES = frozenset({"t", "s", "lag"})
_UNARY: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "tanh": np.tanh,
    "step": lambda x: np.heaviside(x, 1.0),
}
_MANY: dict[str, Callable[..., Any]] = {"min": np.minimum, "max": np.maximum}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
RESERVED = VARIABLES | {"pi", *_UNARY, *_MANY}
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME}|\*\*|\S")

Instruction = float | str | tuple[Callable[..., Any], int]
"""Push a number, push a name's value, or apply a function to that many values."""


class ExpressionError(ValueError):
    """The text is outside the grammar or past a limit."""


@dataclass(frozen=True)
class Expression:
    """A parsed expression. `switches` are the arguments of its `step` calls: it may jump where one is 0."""

    program: tuple[Instruction, ...]
    switches: tuple["Expression", ...] = ()

    @property
    def names(self) -> frozenset[str]:
        return frozenset(item for item in self.program if isinstance(item, str))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Evaluate on numbers or broadcastable arrays. The caller checks that the result is finite."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for item in self.program:
                if isinstance(item, tuple):
                    function, count = item
                    stack[-count:] = [function(*stack[-count:])]
                else:
                    stack.append(values[item] if isinstance(item, str) else item)
        return stack[0]


@lru_cache(maxsize=4096)
def parse_expression(text: str, max_length: int, max_depth: int) -> Expression:
    if len(text) > max_length:
        raise ExpressionError(f"it has {len(text)} characters and the limit is {max_length}; shorten it")
    parser = _Parser(text, max_depth)
    parser.sum(0)
    parser.expect("", "an operator (write 2*x, not 2x)")
    return Expression(tuple(parser.program), tuple(parser.switches))


class _Parser:
    def __init__(self, text: str, max_depth: int) -> None:
        self.tokens = [("", len(text)), *reversed([(m[0], m.start()) for m in _TOKEN.finditer(text)])]
        self.max_depth = max_depth
        self.program: list[Instruction] = []
        self.switches: list[Expression] = []

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop()[0] if self.tokens[-1][0] in wanted else None

    def unexpected(self, expected: str) -> ExpressionError:
        token, position = self.tokens[-1]
        found = f"{token!r} at character {position + 1}" if token else "the end"
        return ExpressionError(f"expected {expected}, found {found}")

    def expect(self, token: str, expected: str) -> None:
        if self.take(token) is None:
            raise self.unexpected(expected)

    def sum(self, depth: int) -> None:
        self.product(depth)
        while operator := self.take("+", "-"):
            self.product(depth)
            self.program.append((_OPERATORS[operator], 2))

    def product(self, depth: int) -> None:
        self.signed(depth)
        while operator := self.take("*", "/"):
            self.signed(depth)
            self.program.append((_OPERATORS[operator], 2))

    def signed(self, depth: int) -> None:
        if depth > self.max_depth:
            raise ExpressionError(f"it nests deeper than the limit of {self.max_depth} levels; flatten it")
        if sign := self.take("+", "-"):
            self.signed(depth + 1)
            if sign == "-":
                self.program.append((np.negative, 1))
            return
        self.atom(depth)
        if self.take("^", "**"):
            self.signed(depth + 1)
            self.program.append((np.power, 2))

    def atom(self, depth: int) -> None:
        token = self.tokens[-1][0]
        if self.take("("):
            self.sum(depth + 1)
            self.expect(")", "')'")
        elif re.match(r"\.?[0-9]", token):
            self.program.append(float(self.tokens.pop()[0]))
        elif not re.fullmatch(NAME, token):
            raise self.unexpected("a number, a name or '('")
        elif self.take(*_UNARY, *_MANY):
            self.call(token, depth)
        else:
            self.tokens.pop()
            if self.tokens[-1][0] == "(":
                raise ExpressionError(f"{token!r} is no function; there are {', '.join([*_UNARY, *_MANY])}")
            self.program.append(math.pi if token == "pi" else token)

    def call(self, name: str, depth: int) -> None:
        self.expect("(", f"'(' after {name}")
        start = len(self.program)
        self.sum(depth + 1)
        if name in _MANY:
            if self.tokens[-1][0] != ",":
                raise self.unexpected(f"a second argument for {name}")
            while self.take(","):
                self.sum(depth + 1)
                self.program.append((_MANY[name], 2))
        else:
            if name == "step":
                self.switches.append(Expression(tuple(self.program[start:])))
            self.program.append((_UNARY[name], 1))
        self.expect(")", f"')' to close {name}")
