"""Helper processes, for work that would hold the interpreter's lock or could not be stopped in a thread."""

import os
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

from anyio import CapacityLimiter, to_process

Answer = TypeVar("Answer")
_NICENESS = 10  # so that the API process goes first when the cores are busy


class Helpers:
    """Up to `most` processes, started when first needed and then kept."""

    def __init__(self, most: int) -> None:
        self.limiter = CapacityLimiter(most)

    async def run(self, work: Callable[..., Answer], *arguments: Any) -> Answer:
        """Run `work` in a helper. Cancelling the call kills it. Raises BrokenWorkerProcess if it dies."""
        answer = await to_process.run_sync(
            _at_low_priority, pickle.dumps(work), arguments, cancellable=True, limiter=self.limiter
        )
        return cast(Answer, answer)


def _at_low_priority(pickled_work: bytes, arguments: tuple[Any, ...]) -> Any:
    """`work` is unpickled only here, because that imports its module, which takes a new helper seconds."""
    os.nice(max(_NICENESS - os.nice(0), 0))
    return pickle.loads(pickled_work)(*arguments)
