"""Letting the requests of an owner who asks for little go before the work of one who asks for much.

All of a process's Python runs under one lock, so a quick request is slow beside any amount of busy threads.
Heavy owners therefore pause, between the steps of their work, while a lighter owner waits for an answer.
"""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

_QUICK_SECONDS = 0.05  # a request has precedence for this long, and one pause is no longer
_MEMORY_SECONDS = 1.0  # an owner's load is an average over about this time
_MARGIN = 1.5  # owners whose loads are closer than this do not wait for each other
_RECENT_SECONDS = 60.0


@dataclass
class _Use:
    """What one owner is asking of the process. Its load is how many things it has under way, on average."""

    places: int = 0
    past_load: float = 0.0
    counted_at: float = 0.0
    asked_at: float = -math.inf  # when its latest request came
    answered: asyncio.Event = field(default_factory=asyncio.Event)  # set once that request has its answer

    def load(self) -> float:
        kept = math.exp((self.counted_at - time.monotonic()) / _MEMORY_SECONDS)
        return self.past_load * kept + self.places * (1 - kept)

    def count(self, *, places: int = 0, seconds: float = 0.0) -> None:
        self.past_load, self.counted_at = self.load() + seconds / _MEMORY_SECONDS, time.monotonic()
        self.places += places


class Precedence:
    """Used from the event loop, except for `give_way_in_thread`."""

    def __init__(self) -> None:
        self._uses: defaultdict[str, _Use] = defaultdict(_Use)

    @contextmanager
    def request(self, owner: str) -> Iterator[None]:
        """Mark the block as one of the owner's requests."""
        use, began, answered = self._uses[owner], time.monotonic(), asyncio.Event()
        use.asked_at, use.answered = began, answered
        try:
            yield
        finally:
            answered.set()
            use.count(seconds=min(time.monotonic() - began, _QUICK_SECONDS))  # beyond that it may just wait

    @contextmanager
    def work(self, owner: str) -> Iterator[None]:
        """Count the block towards the owner's load, however long it lasts."""
        self._uses[owner].count(places=1)
        try:
            yield
        finally:
            self._uses[owner].count(places=-1)

    def has_company(self, owner: str) -> bool:
        """Whether any other owner has asked for something lately."""
        since = time.monotonic() - _RECENT_SECONDS
        return any(use.asked_at > since for name, use in self._uses.items() if name != owner)

    async def give_way(self, owner: str) -> None:
        """Pause until one request of a lighter owner has its answer. Waiting for more could be for ever."""
        if lighter := self._lighter(owner):
            with suppress(TimeoutError):
                async with asyncio.timeout(lighter.asked_at + _QUICK_SECONDS - time.monotonic()):
                    await lighter.answered.wait()

    def give_way_in_thread(self, owner: str) -> None:
        """As `give_way`."""
        if lighter := self._lighter(owner):
            answered, until = lighter.answered, lighter.asked_at + _QUICK_SECONDS
            while not answered.is_set() and time.monotonic() < until:
                time.sleep(0.002)

    def _lighter(self, owner: str) -> _Use | None:
        own, since = self._uses[owner], time.monotonic() - _QUICK_SECONDS
        waiting = (
            use for use in list(self._uses.values()) if use.asked_at > since and not use.answered.is_set()
        )
        return next((use for use in waiting if _MARGIN * use.load() < own.load()), None)
