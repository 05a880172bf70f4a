"""Each owner's share of the process: a few places for each kind of work.

Work waits for one of its owner's own places, so it never stands in a queue before another owner's. That also
bounds the threads, database connections and memory that one owner can have in use.
"""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from typing import Any, Literal, TypeVar

from anyio import CapacityLimiter, to_thread

from lagfilter.service.responses.problems import retry_later
from lagfilter.service.sharing.helpers import Helpers
from lagfilter.service.sharing.pacing import paced
from lagfilter.service.sharing.precedence import Precedence
from lagfilter.settings import Settings

Answer = TypeVar("Answer")
Kind = Literal[
    "submissions",
    "uploads",
    "changes",
    "reads",
    "events",
    "plots",
    "openings",
    "forecasts",
    "updates",
    "transfers",
]
# These have more places than LAGFILTER_SHARE, by this factor: they mostly wait for the disk or the network.
_MORE: dict[Kind, int] = {"updates": 2, "transfers": 4}
# These only read, so they can pause at any point without keeping a lock from those that they pause for.
_PAUSING: tuple[Kind, ...] = ("reads", "events")
_pausing_owner: ContextVar[str | None] = ContextVar("pausing_owner", default=None)


class Shares:
    """Used from the event loop only. `running` and `waiting` count work by its kind."""

    def __init__(self, settings: Settings) -> None:
        self.precedence = Precedence()
        self.helpers = Helpers(4 * settings.share)  # one owner's plots and uploads can take half
        self.threads = CapacityLimiter(32 * settings.share)  # and its other work a quarter of these
        self.running, self.waiting = Counter[Kind](), Counter[Kind]()
        self._settings = settings
        self._places: dict[tuple[str, Kind], asyncio.Semaphore] = {}

    @asynccontextmanager
    async def place(self, owner: str, kind: Kind, *, patient: bool = False) -> AsyncIterator[None]:
        """Hold one of the owner's places. Unless `patient`, raise a 429 if none is free soon."""
        size = self._settings.share * _MORE.get(kind, 1)
        places = self._places.setdefault((owner, kind), asyncio.Semaphore(size))
        may_wait = places.locked() and not patient
        self.waiting[kind] += 1
        try:
            async with asyncio.timeout(self._settings.share_wait_seconds) if may_wait else nullcontext():
                await places.acquire()
        except TimeoutError:
            detail = f"You have {size} {kind} under way, which is your share (LAGFILTER_SHARE)."
            raise retry_later(429, f"{detail} Send fewer at a time.", seconds=1) from None
        finally:
            self.waiting[kind] -= 1
        self.running[kind] += 1
        outer = _pausing_owner.get()
        _pausing_owner.set(owner if kind in _PAUSING else None)
        try:
            with nullcontext() if kind == "transfers" else self.precedence.work(owner):
                await self.precedence.give_way(owner)
                yield
        finally:
            _pausing_owner.set(outer)
            self.running[kind] -= 1
            places.release()

    async def in_thread(self, work: Callable[..., Answer], *arguments: Any) -> Answer:
        """Run work that holds a place. It has threads of its own, so it never keeps a plain route waiting."""
        owner = _pausing_owner.get()
        if owner is not None and self.precedence.has_company(owner):
            work = partial(paced, partial(self.precedence.give_way_in_thread, owner), work)
        return await to_thread.run_sync(work, *arguments, limiter=self.threads)
