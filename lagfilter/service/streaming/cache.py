"""The streams that this process holds in memory. Requests for one stream run one at a time."""

import asyncio
import logging
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from anyio import CapacityLimiter, to_thread

from lagfilter.service.context import Service
from lagfilter.service.streaming.replica import Replica, ReplicaState
from lagfilter.store import streams
from lagfilter.store.database import Unavailable
from lagfilter.store.stream_log import Log

logger = logging.getLogger(__name__)
Answer = TypeVar("Answer")
_Key = tuple[str, str]


@dataclass
class _Entry:
    replica: Replica
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    users: int = 0
    used_at: float = 0.0
    nbytes: int = 0


class StreamCache:
    """Used from the event loop only. Dropping a stream is always safe: it is rebuilt from its log."""

    def __init__(self, service: Service) -> None:
        self._database = service.database
        self._settings = service.settings
        self._limits = service.settings.limits
        self._entries: OrderedDict[_Key, _Entry] = OrderedDict()  # the least recently used first
        self._nbytes = 0
        # Threads of their own, so that slow updates never keep other routes waiting.
        self._threads = CapacityLimiter(16)

    async def compute(self, work: Callable[..., Answer], *arguments: Any) -> Answer:
        """Run `work` in one of the threads set aside for streams."""
        return await to_thread.run_sync(work, *arguments, limiter=self._threads)

    async def use(self, owner: str, stream_id: str, work: Callable[[Replica], Answer]) -> Answer:
        """Run `work` in a thread, once the requests that came earlier for this stream are done."""
        key = owner, stream_id
        entry = self._entries.get(key) or self._add(key, None)
        entry.users += 1
        try:
            async with entry.lock:
                return await self.compute(work, entry.replica)
        except streams.NoSuchStream:
            entry.replica.state = None
            raise
        finally:
            entry.users -= 1
            self._note_use(key, entry)

    def keep(self, owner: str, stream_id: str, state: ReplicaState) -> None:
        """Hold a newly opened stream, so that its first update need not rebuild it."""
        key = owner, stream_id
        if key not in self._entries:
            self._note_use(key, self._add(key, state))

    def forget(self, owner: str, stream_id: str) -> None:
        """Drop a stream from memory, unless a request is using it."""
        entry = self._entries.get((owner, stream_id))
        if entry is not None and not entry.users:
            self._nbytes -= entry.nbytes
            del self._entries[owner, stream_id]

    async def maintain(self) -> None:
        """Run until cancelled: drop idle streams from memory, and clear the logs of deleted ones."""
        while True:
            await asyncio.sleep(min(self._settings.stream_idle_seconds / 4, 5.0))
            await self._evict_idle()
            try:
                while await self.compute(streams.clear_deleted, self._database):
                    await asyncio.sleep(0.05)
            except Unavailable:
                pass  # the next request will report the outage

    async def _evict_idle(self) -> None:
        since = time.monotonic() - self._settings.stream_idle_seconds
        for key, entry in list(self._entries.items()):
            if entry.users or entry.used_at > since:
                continue
            async with entry.lock:
                await self.compute(entry.replica.save)
            if entry.used_at <= since and not entry.users:
                self.forget(*key)
                logger.info("idle stream left memory", extra={"stream_id": key[1]})

    def _add(self, key: _Key, state: ReplicaState | None) -> _Entry:
        self._entries[key] = _Entry(Replica(Log(self._database, *key), self._limits, state))
        return self._entries[key]

    def _note_use(self, key: _Key, entry: _Entry) -> None:
        state = entry.replica.state
        nbytes = 0 if state is None else state.live.nbytes
        self._nbytes += nbytes - entry.nbytes
        entry.nbytes, entry.used_at = nbytes, time.monotonic()
        self._entries.move_to_end(key)
        if state is None:
            self.forget(*key)
        if self._nbytes > self._settings.stream_cache_bytes:
            for oldest in list(self._entries)[:-1]:  # one stream may stay, however large
                self.forget(*oldest)
                if self._nbytes <= self._settings.stream_cache_bytes:
                    break
