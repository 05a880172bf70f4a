"""Garbage collection in a process that loads the compiler, whose many objects last as long as it does."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_USUAL = gc.get_threshold()


def collect_seldom() -> None:
    """For while the process starts: at the usual rate, collections would take a sixth of that time."""
    gc.set_threshold(200_000)


def collect_as_usual() -> None:
    """Once it has started. What is there now is never walked again, which would stall requests and jobs."""
    gc.freeze()
    gc.set_threshold(*_USUAL)


@contextmanager
def starting() -> Iterator[None]:
    """Collect seldom within the block, and as usual after it."""
    collect_seldom()
    try:
        yield
    finally:
        collect_as_usual()
