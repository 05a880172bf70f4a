"""The memory that work on streams takes, counted before the work is done."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from anyio import from_thread

from lagfilter.service.responses.problems import HttpError, retry_later
from lagfilter.settings import Settings

_SMALL_BYTES = 2**24  # work that needs less is not counted and never waits: the owners' shares bound it


@dataclass(eq=False)
class Grant:
    """The memory that one piece of work may take. It is the `Overseer` of that work's thread."""

    memory: "WorkingMemory"
    owner: str
    proceed: Callable[[], None]
    nbytes: int = 0
    waiting: bool = False

    def reserve(self, nbytes: int) -> None:
        """Wait until the work may take so much in all."""
        if nbytes > max(self.nbytes, _SMALL_BYTES):
            from_thread.run(self.memory.raise_to, self, nbytes)
            self.proceed()


class WorkingMemory:
    """Lets work begin while it fits LAGFILTER_STREAM_CACHE_BYTES. Work that can never fit runs alone."""

    def __init__(self, settings: Settings, in_use: Callable[[], int], make_room: Callable[[], None]) -> None:
        """`in_use` gives the bytes of the cached streams that cannot be dropped; `make_room` drops others."""
        self._settings, self._in_use, self._make_room = settings, in_use, make_room
        self._grants: set[Grant] = set()
        self._freed = asyncio.Event()

    @property
    def nbytes(self) -> int:
        """All that has been granted."""
        return sum(grant.nbytes for grant in self._grants)

    @contextmanager
    def grant(self, owner: str, proceed: Callable[[], None]) -> Iterator[Grant]:
        """An empty grant, which ends with the block."""
        grant = Grant(self, owner, proceed)
        self._grants.add(grant)
        try:
            yield grant
        finally:
            self._grants.remove(grant)
            if grant.nbytes:
                self._freed.set()
                self._freed = asyncio.Event()

    async def raise_to(self, grant: Grant, nbytes: int) -> None:
        """Enlarge a grant once there is room. Raises a 429 or a 503 if there is none soon."""
        grant.waiting = True
        try:
            async with asyncio.timeout(self._settings.share_wait_seconds):
                while self._working() and not self._fits(nbytes - grant.nbytes):
                    await self._freed.wait()
        except TimeoutError:
            raise self._refusal(grant.owner, nbytes) from None
        finally:
            grant.waiting = False
        grant.nbytes = nbytes
        self._make_room()

    def _working(self) -> list[Grant]:
        """The grants that will end by themselves. Those that wait for more could wait for each other."""
        return [grant for grant in self._grants if grant.nbytes and not grant.waiting]

    def _fits(self, more: int) -> bool:
        return self._in_use() + self.nbytes + more <= self._settings.stream_cache_bytes

    def _refusal(self, owner: str, nbytes: int) -> HttpError:
        own = any(grant.owner == owner for grant in self._working())
        detail = (
            f"This needs {nbytes / 2**20:,.0f} MiB, and {'your other' if own else 'other'} large streams are "
            "using the memory for streams (LAGFILTER_STREAM_CACHE_BYTES). Try again when they are done."
        )
        return retry_later(429 if own else 503, detail, seconds=1)
