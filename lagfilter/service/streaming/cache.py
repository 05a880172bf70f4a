"""The streams that this process holds in memory. Requests for one stream run one at a time."""

import asyncio
import logging
import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from lagfilter.service.caller import Caller
from lagfilter.service.context import Service
from lagfilter.service.sharing.shares import Kind
from lagfilter.service.streaming.memory import WorkingMemory
from lagfilter.service.streaming.replica import Replica, ReplicaState
from lagfilter.solver.tasks.stream.oversight import overseen_by
from lagfilter.store import streams
from lagfilter.store.database import Unavailable
from lagfilter.store.stream_log import Log

logger = logging.getLogger(__name__)
Answer = TypeVar("Answer")
_Key = tuple[str, str]
_ALWAYS_KEPT = 1 / 8  # of the cache, for idle streams, so that one large stream cannot drive out all others


@dataclass
class _Entry:
    replica: Replica
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    users: int = 0
    used_at: float = 0.0
    nbytes: int = 0


class StreamCache:
    """Used from the event loop only. Dropping a stream is always safe: it is rebuilt from the database."""

    def __init__(self, service: Service) -> None:
        self.nbytes = 0
        self.working = WorkingMemory(service.settings, self._bytes_in_use, self._make_room)
        self._database, self._shares = service.database, service.shares
        self._settings = service.settings
        self._limits = service.settings.limits
        self._entries: OrderedDict[_Key, _Entry] = OrderedDict()  # the least recently used first

    def __len__(self) -> int:
        return len(self._entries)

    async def compute(
        self, caller: Caller, kind: Kind, work: Callable[..., Answer], *arguments: Any
    ) -> Answer:
        """Run a filter's `work` in a thread, within the caller's share and the memory for streams."""
        with self.working.grant(caller.owner, caller.proceed) as grant, overseen_by(grant):
            return await caller.in_thread(kind, work, *arguments)

    async def update(self, caller: Caller, stream_id: str, work: Callable[[Replica], Answer]) -> Answer:
        """As `compute`, once the requests that came earlier for this stream are done."""
        with self._using((caller.owner, stream_id)) as entry:
            with caller.while_here():
                await entry.lock.acquire()
            try:
                return await self.compute(caller, "updates", work, entry.replica)
            finally:
                entry.lock.release()

    async def forecast(self, caller: Caller, stream_id: str, at: float | str) -> dict[str, Any]:
        """The stream's forecast, with its sequence number. Updates go on meanwhile."""
        with self._using((caller.owner, stream_id)):  # so that its state stays counted
            state = await self.update(caller, stream_id, Replica.current)
            forecast = await self.compute(caller, "forecasts", state.live.forecast, at)
        return {"sequence": state.sequence, **forecast}

    async def tend(self, owner: str, stream_id: str, work: Callable[[Replica], Answer]) -> Answer:
        """As `update`, for work that no request asked for."""
        with self._using((owner, stream_id)) as entry:
            return await self._tend(owner, entry, work)

    def keep(self, owner: str, stream_id: str, state: ReplicaState) -> None:
        """Hold a newly opened stream, so that its first update need not rebuild it."""
        key = owner, stream_id
        if key not in self._entries:
            self._note_use(key, self._add(key, state))

    def forget(self, owner: str, stream_id: str) -> None:
        """Drop a stream from memory, unless a request is using it."""
        entry = self._entries.get((owner, stream_id))
        if entry is not None and not entry.users:
            self.nbytes -= entry.nbytes
            del self._entries[owner, stream_id]

    async def maintain(self) -> None:
        """Run until cancelled: drop idle streams from memory, and clear the logs of deleted ones."""
        while True:
            await asyncio.sleep(min(self._settings.stream_idle_seconds / 4, 5.0))
            await self._evict_idle()
            with suppress(Unavailable):  # the next request will report the outage
                while await self._shares.in_thread(streams.clear_deleted, self._database):
                    await asyncio.sleep(0.05)

    async def _evict_idle(self) -> None:
        since = time.monotonic() - self._settings.stream_idle_seconds
        for key, entry in list(self._entries.items()):
            if entry.users or entry.used_at > since:
                continue
            await self._tend(key[0], entry, Replica.save)
            if entry.used_at <= since and not entry.users:
                self.forget(*key)
                logger.info("idle stream left memory", extra={"stream_id": key[1]})

    async def _tend(self, owner: str, entry: _Entry, work: Callable[[Replica], Answer]) -> Answer:
        async with entry.lock:
            with self.working.grant(owner, lambda: None) as grant, overseen_by(grant):
                return await self._shares.in_thread(work, entry.replica)

    @contextmanager
    def _using(self, key: _Key) -> Iterator[_Entry]:
        entry = self._entries.get(key) or self._add(key, None)
        entry.users += 1
        try:
            yield entry
        except streams.NoSuchStream:
            entry.replica.state = None
            raise
        finally:
            entry.users -= 1
            self._note_use(key, entry)

    def _add(self, key: _Key, state: ReplicaState | None) -> _Entry:
        self._entries[key] = _Entry(Replica(Log(self._database, *key), self._limits, state))
        return self._entries[key]

    def _note_use(self, key: _Key, entry: _Entry) -> None:
        state = entry.replica.state
        nbytes = 0 if state is None else state.live.nbytes
        self.nbytes += nbytes - entry.nbytes
        entry.nbytes, entry.used_at = nbytes, time.monotonic()
        self._entries.move_to_end(key)
        if state is None:
            self.forget(*key)
        self._make_room(sparing=key)  # one stream may stay, however large

    def _bytes_in_use(self) -> int:
        return sum(entry.nbytes for entry in self._entries.values() if entry.users)

    def _make_room(self, sparing: _Key | None = None) -> None:
        """Drop idle streams until all fits: each time the longest unused of the owner who has the most."""
        limit = self._settings.stream_cache_bytes
        excess = self.nbytes + self.working.nbytes - limit
        if excess <= 0:
            return
        idle, held = defaultdict[str, list[str]](list), defaultdict[str, int](int)
        for (owner, stream_id), entry in reversed(self._entries.items()):
            if not entry.users and (owner, stream_id) != sparing:
                idle[owner].append(stream_id)
                held[owner] += entry.nbytes
        while excess > 0 and sum(held.values()) > _ALWAYS_KEPT * limit:
            owner = max(held, key=held.__getitem__)
            freed = self._entries[owner, idle[owner][-1]].nbytes
            self.forget(owner, idle[owner].pop())
            held[owner] -= freed
            excess -= freed
