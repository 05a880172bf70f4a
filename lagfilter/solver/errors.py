"""The two ways a problem goes wrong: refused before it runs, or failed while it runs."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a request: where (a JSON pointer), and what to change."""

    pointer: str
    detail: str


class InvalidProblem(ValueError):
    """The request cannot be run as written. `errors` lists the faults."""

    def __init__(self, errors: Iterable[Fault]) -> None:
        self.errors = list(errors)
        super().__init__(self.errors)

    def __str__(self) -> str:
        return "\n".join(f"{fault.pointer or '/'}: {fault.detail}" for fault in self.errors)


class SolveFailed(ArithmeticError):
    """A valid request that has no answer: the model overflows, or exact readings disagree."""


def pointer(*parts: str | int) -> str:
    """An RFC 6901 pointer to the field reached through `parts`."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in parts)


def refuse(where: str, detail: str) -> InvalidProblem:
    """An error with one fault, ready to raise."""
    return InvalidProblem([Fault(where, detail)])
