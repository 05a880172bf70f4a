"""State estimation for stochastic systems with delays.

For a linear model the estimate is the exact conditional mean and covariance, to a tolerance that you set.
For a nonlinear one it is an approximation: the extended Kalman filter, or the most likely path.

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
