"""Helper processes, for work that would hold the interpreter's lock or could not be stopped in a thread."""

import operator
import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, cast

from anyio import CapacityLimiter, to_process

from lagfilter.worker import garbage

Answer = TypeVar("Answer")
_NICENESS = 10  # so that the API process goes first when the cores are busy


class Helpers:
    """Up to `most` processes, started when first needed and then kept."""

    def __init__(self, most: int) -> None:
        self.limiter = CapacityLimiter(most)

    async def run(self, work: Callable[..., Answer], *arguments: Any) -> Answer:
        """Run `work` in a helper. Cancelling the call kills it. Raises BrokenWorkerProcess if it dies."""
        answer = await to_process.run_sync(
            operator.call, cast(Any, _Work(work)), *arguments, cancellable=True, limiter=self.limiter
        )
        return cast(Answer, answer)


@dataclass
class _Work:
    """A function that readies the helper as it is unpickled, which is before its arguments are.

    Unpickling either imports their modules, which takes a new helper a second.
    """

    function: Callable[..., Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _at_low_priority, (pickle.dumps(self.function),)


@cache
def _at_low_priority(pickled_function: bytes) -> Any:
    os.nice(max(_NICENESS - os.nice(0), 0))
    with garbage.starting():
        return pickle.loads(pickled_function)
