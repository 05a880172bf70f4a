"""Arithmetic expressions, parsed into postfix programs.

All arithmetic is float64, so `9^9^9` is infinite at once rather than a very long integer.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from lagfilter.solver.lazy import cached_property
from lagfilter.solver.spec import advice
from lagfilter.solver.spec.grammar import ExpressionError, Parser
from lagfilter.solver.spec.intervals import Enclosure, constant, inherit
from lagfilter.solver.spec.operations import FUNCTIONS, OPERATIONS, RESERVED_FUNCTIONS, Operation

VARIABLES = frozenset({"t", "s", "lag"})
RESERVED = VARIABLES | {"pi", *RESERVED_FUNCTIONS}

Instruction = float | str | Operation
"""Push a number, push a name's value, or apply an operation to the values pushed last."""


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
        if len(self.program) == 1 and isinstance(name := self.program[0], str):
            return values[name]
        return self._run(values, lambda operation, arguments: operation.evaluate(*arguments))

    def at(self, values: Mapping[str, float]) -> "Expression":
        """With these numbers in place of their names."""
        return Expression(
            tuple(values.get(item, item) if isinstance(item, str) else item for item in self.program)
        )

    def replacing(self, part: "Expression", item: Instruction) -> "Expression":
        """With a number or a name wherever it has this `part`."""
        program, size = self.program, len(part.program)
        for first in reversed(range(len(program))):
            if program[first : first + size] == part.program:
                program = (*program[:first], item, *program[first + size :])
        return Expression(program)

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
    return Expression(_PostfixParser(text, max_length, max_depth).whole())


class _PostfixParser(Parser[tuple[Instruction, ...]]):
    def number(self, value: float, start: int) -> tuple[Instruction, ...]:
        return (value,)

    def name(self, name: str, start: int, depth: int) -> tuple[Instruction, ...]:
        called = self.tokens[-1][0] == "("
        if name in RESERVED_FUNCTIONS or (called and name in FUNCTIONS):
            return self.call(name, start, depth)
        if called:
            remedy = advice.for_name(name, self.text) or f"there are {', '.join(FUNCTIONS)}"
            raise ExpressionError(f"{name!r} is no function; {remedy}")
        return (math.pi if name == "pi" else name,)

    def apply(
        self, operation: str, arguments: list[tuple[Instruction, ...]], start: int
    ) -> tuple[Instruction, ...]:
        return (*chain.from_iterable(arguments), OPERATIONS[operation])
