"""How a program that runs many streams keeps control of one stream's work: its memory, and when it stops.

Without an overseer, as in the library, the functions here do nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol

_COVARIANCES = 4.5
"""Beyond the stream's own state, a run holds up to this many copies of the covariance at once."""


class Overseer(Protocol):
    """Either method may wait, or raise to stop the work. The stream is then left as it was."""

    def reserve(self, nbytes: int) -> None:
        """Called before the work takes up to so much memory."""

    def proceed(self) -> None:
        """Called between the steps of the work, several times a second."""


_current: ContextVar[Overseer | None] = ContextVar("overseer", default=None)


@contextmanager
def overseen_by(overseer: Overseer) -> Iterator[None]:
    """Have `overseer` asked about all the work on streams inside the block."""
    token = _current.set(overseer)
    try:
        yield
    finally:
        _current.reset(token)


def reserve(nbytes: int) -> None:
    """Ask for so much memory."""
    if overseer := _current.get():
        overseer.reserve(nbytes)


def hold(values: float) -> None:
    """Ask for the memory of a run that holds so many values."""
    reserve(int(_COVARIANCES * 8 * values**2))


def proceed() -> None:
    """Ask whether to go on."""
    if overseer := _current.get():
        overseer.proceed()
