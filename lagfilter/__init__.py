"""Optimal state estimation for linear stochastic systems with delays.

The names in `__all__` are the whole public Python interface. Everything in the subpackages is internal.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lagfilter.in_process import InvalidProblem, Result, SolveFailed, Stream, run

__all__ = ["InvalidProblem", "Result", "SolveFailed", "Stream", "run"]


def __getattr__(name: str) -> Any:
    # The solver takes a second to import. Loading it on first use keeps `lagfilter --help` quick.
    if name not in __all__:
        raise AttributeError(f"module 'lagfilter' has no attribute {name!r}")
    from lagfilter import in_process

    return getattr(in_process, name)
