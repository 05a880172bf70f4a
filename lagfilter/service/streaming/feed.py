"""Sends numbered events from the database to any number of subscribers.

A topic is one job or one stream. One query finds the new events of all the topics that were announced, and
now and then those of the rest, since an announcement can be lost. A subscriber has no queue, only the number
of its next event: it reads a page of events once its socket has accepted the previous page, so a slow one
delays nobody. Subscribers at the same position share one read.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncGenerator, Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from anyio import CapacityLimiter, to_thread

from lagfilter.service.context import Service
from lagfilter.service.streaming.frames import Availability, Page, Reader, deleted
from lagfilter.store.database import Database, Unavailable
from lagfilter.store.results import Gone
from lagfilter.store.stream_log import Trimmed
from lagfilter.store.streams import NoSuchStream

logger = logging.getLogger(__name__)
_POLL_SECONDS, _POLL_UNANNOUNCED_SECONDS = 1.0, 0.01  # the second is for while no announcements are heard
_LEAST_PAUSE_SECONDS = 0.002
_POLLED_AT_ONCE = 5000  # well within the databases' limits on parameters
_KEEP_ALIVE_SECONDS = 15.0
_PAGES_KEPT = 4
Fetched = TypeVar("Fetched")
ReadAvailability = Callable[[Database, Sequence[str]], dict[str, Availability]]


@dataclass
class _Topic:
    available: Availability = field(default_factory=lambda: Availability(0))
    subscribers: int = 0
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    pages: dict[tuple[range | None, int, int], asyncio.Future[Page]] = field(default_factory=dict)

    def wake(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()


class Feed:
    """The events of one kind of topic: jobs, or streams. Used from the event loop only."""

    def __init__(self, service: Service, read_availability: ReadAvailability) -> None:
        self._service = service
        self._read_availability = read_availability
        self._topics: dict[str, _Topic] = {}
        self._announced: set[str] = set()
        self._wanted = asyncio.Event()
        self._poller = CapacityLimiter(1)

    def advance(self, name: str, available: Availability) -> None:
        """Tell a topic's subscribers of new events now, ahead of the next poll. An older count is ignored."""
        topic = self._topics.get(name)
        if (
            topic is not None
            and topic.available.end is None
            and (available.end or available.stop > topic.available.stop)
        ):
            topic.available = available
            topic.wake()

    async def follow(
        self, name: str, available: Availability, reader: Reader, start: int, stride: int
    ) -> AsyncGenerator[bytes, None]:
        """Yield the frames of every event from `start` on whose number is a multiple of `stride`.

        Waits for new ones, and ends with the closing frame. `available` is what exists now, and `reader`
        fetches a page.
        """
        position = start + -start % stride
        sent_at = time.monotonic()
        try:
            with self._subscription(name) as topic:
                self.advance(name, available)
                while not self._service.closing.is_set():
                    if wanted := range(position, reader.stop(topic.available), stride):
                        count, frames = await self._page(topic, reader, wanted)
                        position += count * stride
                        if not frames:
                            continue
                    elif topic.available.end is not None:
                        yield (
                            await self._read(reader, reader.section.end)
                            if reader.section
                            else topic.available.end
                        )
                        return
                    elif await _within(sent_at + _KEEP_ALIVE_SECONDS - time.monotonic(), topic.changed):
                        continue
                    else:
                        frames = b": keep-alive\n\n"
                    yield frames
                    sent_at = time.monotonic()
        except (Gone, NoSuchStream):
            yield deleted(name).end or b""
        except (Unavailable, Trimmed):
            return  # the subscriber reconnects, and then gets a 503 or a 410 that says why

    async def wait_for_end(self, name: str, seconds: float) -> Availability:
        """What the topic has once that includes its closing frame, after `seconds`, or at shutdown."""
        until = time.monotonic() + seconds
        with self._subscription(name) as topic:
            while topic.available.end is None and not self._service.closing.is_set():
                if (left := until - time.monotonic()) <= 0:
                    break
                await _within(left, topic.changed)
            return topic.available

    def wake_all(self) -> None:
        """Have every subscriber notice that the service is closing."""
        for topic in self._topics.values():
            topic.wake()

    @property
    def subscribers(self) -> int:
        """How many requests follow a topic or wait for its end."""
        return sum(topic.subscribers for topic in self._topics.values())

    async def poll(self) -> None:
        """Run until cancelled: look for what workers and other API processes have written."""
        loop, announcements = asyncio.get_running_loop(), self._service.announcements

        def heard(name: str) -> None:
            if name in self._topics:
                loop.call_soon_threadsafe(self._look_at, name)

        announcements.listen(heard)
        all_polled_at = time.monotonic()
        while True:
            if not self._topics:
                await self._wanted.wait()
            due = all_polled_at + (_POLL_SECONDS if announcements.hearing else _POLL_UNANNOUNCED_SECONDS)
            await _within(due - time.monotonic(), self._wanted)
            self._wanted.clear()
            wanted, self._announced = self._announced, set()
            if time.monotonic() >= due:
                wanted, all_polled_at = set(self._topics), time.monotonic()
            names = [
                name for name in wanted & self._topics.keys() if self._topics[name].available.end is None
            ]
            try:
                for first in range(0, len(names), _POLLED_AT_ONCE):
                    await self._poll_topics(names[first : first + _POLLED_AT_ONCE])
            except Exception as error:  # if polling stopped, every subscriber would wait for ever
                if not isinstance(error, Unavailable):
                    logger.exception("unexpected error")
                await asyncio.sleep(0.5)
            # The query's cost grows with the topics, so past some hundreds they are polled less often.
            await asyncio.sleep(max(_LEAST_PAUSE_SECONDS, len(names) * 5e-5))

    @contextlib.contextmanager
    def _subscription(self, name: str) -> Iterator[_Topic]:
        if name not in self._topics:
            self._topics[name] = _Topic()
            self._look_at(name)  # for what was announced since the request read the database
        topic = self._topics[name]
        topic.subscribers += 1
        try:
            yield topic
        finally:
            topic.subscribers -= 1
            if not topic.subscribers:
                del self._topics[name]

    def _look_at(self, name: str) -> None:
        self._announced.add(name)
        self._wanted.set()

    async def _poll_topics(self, names: list[str]) -> None:
        found = await to_thread.run_sync(
            self._read_availability, self._service.database, names, limiter=self._poller
        )
        for name in names:
            self.advance(name, found.get(name) or deleted(name))

    async def _page(self, topic: _Topic, reader: Reader, wanted: range) -> Page:
        key = reader.section and reader.section.events, wanted.start, wanted.step
        page = topic.pages.get(key)
        if page is None or (page.done() and page.exception()):
            page = asyncio.ensure_future(self._read(reader, partial(reader.page, wanted)))
            topic.pages[key] = page
            if len(topic.pages) > _PAGES_KEPT:
                del topic.pages[next(iter(topic.pages))]
        return await asyncio.shield(page)  # others share this read, so one who leaves must not cancel it

    async def _read(self, reader: Reader, fetch: Callable[[], Fetched]) -> Fetched:
        async with self._service.shares.place(reader.owner, "events", patient=True):
            return await self._service.shares.in_thread(fetch)


async def _within(seconds: float, event: asyncio.Event) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
