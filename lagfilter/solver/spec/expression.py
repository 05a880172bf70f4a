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
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.spec import interval_rules as rules
from lagfilter.solver.spec.intervals import Enclosure, constant, inherit

VARIABLES = frozenset({"t", "s", "lag"})


class Operation(NamedTuple):
    """An operator or a function: on numbers, and on bounds over cells of time."""

    evaluate: Callable[..., Any]
    enclose: Callable[..., Enclosure]
    arguments: int = 1


_UNARY = {
    "sin": Operation(np.sin, rules.sin),
    "cos": Operation(np.cos, rules.cos),
    "tan": Operation(np.tan, rules.tan),
    "exp": Operation(np.exp, rules.exp),
    "log": Operation(np.log, rules.log),
    "sqrt": Operation(np.sqrt, rules.sqrt),
    "abs": Operation(np.abs, rules.absolute),
    "tanh": Operation(np.tanh, rules.tanh),
    "step": Operation(lambda x: np.heaviside(x, 1.0), rules.step),
}
_MANY = {"min": Operation(np.minimum, rules.minimum, 2), "max": Operation(np.maximum, rules.maximum, 2)}
_OPERATORS = {
    "+": Operation(np.add, rules.add, 2),
    "-": Operation(np.subtract, rules.subtract, 2),
    "*": Operation(np.multiply, rules.multiply, 2),
    "/": Operation(np.divide, rules.divide, 2),
    "^": Operation(np.power, rules.power, 2),
}
_NEGATIVE = Operation(np.negative, rules.negative)
RESERVED = VARIABLES | {"pi", *_UNARY, *_MANY}
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME}|\*\*|\S")

Instruction = float | str | Operation
"""Push a number, push a name's value, or apply an operation to the values pushed last."""


class ExpressionError(ValueError):
    """The text is outside the grammar or past a limit."""


@dataclass(frozen=True)
class Expression:
    """A parsed expression."""

    program: tuple[Instruction, ...]

    @cached_property
    def names(self) -> frozenset[str]:
        """The variables and parameters that it uses."""
        return frozenset(item for item in self.program if isinstance(item, str))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Evaluate on numbers or broadcastable arrays. The caller checks that the result is finite."""
        return self._run(values, lambda operation, arguments: operation.evaluate(*arguments))

    def enclose(self, values: Mapping[str, float | Enclosure]) -> Enclosure:
        """Bounds over cells of time. At least one of the names that it uses must stand for an enclosure."""
        result: Enclosure = self._run(values, _enclose)
        return result

    def _run(self, values: Mapping[str, Any], apply: Callable[[Operation, list[Any]], Any]) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for item in self.program:
                if isinstance(item, Operation):
                    stack[-item.arguments :] = [apply(item, stack[-item.arguments :])]
                else:
                    stack.append(values[item] if isinstance(item, str) else item)
        return stack[0]

    @lru_cache(maxsize=4096)  # noqa: B019 - the parser's cache keeps as many expressions alive
    def parts_in(self, variable: str) -> tuple["Expression", ...]:
        """The largest parts of the expression that use this variable and no other."""
        stack: list[tuple[Instruction, ...]] = []
        parts: list[tuple[Instruction, ...]] = []

        def alone(program: tuple[Instruction, ...]) -> bool:
            return VARIABLES & Expression(program).names == {variable}

        for item in self.program:
            arguments = [stack.pop() for _ in range(item.arguments if isinstance(item, Operation) else 0)]
            stack.append((*chain.from_iterable(reversed(arguments)), item))
            if not alone(stack[-1]):
                parts += arguments
        return tuple(Expression(part) for part in dict.fromkeys([*parts, *stack]) if alone(part))


def _enclose(operation: Operation, arguments: list[Any]) -> Any:
    varying = [each for each in arguments if isinstance(each, Enclosure)]
    if not varying:
        return operation.evaluate(*arguments)
    radius = varying[0].radius
    bounds = [each if isinstance(each, Enclosure) else constant(each, radius) for each in arguments]
    return inherit(operation.enclose(*bounds), varying)


@lru_cache(maxsize=4096)
def parse_expression(text: str, max_length: int, max_depth: int) -> Expression:
    """Parse the text. Raises ExpressionError if it breaks the grammar or a limit."""
    if len(text) > max_length:
        raise ExpressionError(f"it has {len(text)} characters and the limit is {max_length}; shorten it")
    parser = _Parser(text, max_depth)
    parser.sum(0)
    parser.expect("", "an operator (write 2*x, not 2x)")
    return Expression(tuple(parser.program))


class _Parser:
    """A recursive-descent parser with a method for each rule of the grammar, which appends to `program`."""

    def __init__(self, text: str, max_depth: int) -> None:
        self.tokens = [("", len(text)), *reversed([(m[0], m.start()) for m in _TOKEN.finditer(text)])]
        self.max_depth = max_depth
        self.program: list[Instruction] = []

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
            self.program.append(_OPERATORS[operator])

    def product(self, depth: int) -> None:
        self.signed(depth)
        while operator := self.take("*", "/"):
            self.signed(depth)
            self.program.append(_OPERATORS[operator])

    def signed(self, depth: int) -> None:
        if depth > self.max_depth:
            raise ExpressionError(f"it nests deeper than the limit of {self.max_depth} levels; flatten it")
        if sign := self.take("+", "-"):
            self.signed(depth + 1)
            if sign == "-":
                self.program.append(_NEGATIVE)
            return
        self.atom(depth)
        if self.take("^", "**"):
            self.signed(depth + 1)
            self.program.append(_OPERATORS["^"])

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
        self.sum(depth + 1)
        if name in _MANY:
            if self.tokens[-1][0] != ",":
                raise self.unexpected(f"a second argument for {name}")
            while self.take(","):
                self.sum(depth + 1)
                self.program.append(_MANY[name])
        else:
            self.program.append(_UNARY[name])
        self.expect(")", f"')' to close {name}")
