"""Sends numbered events from the database to any number of subscribers.

A topic is one job or one stream. One polling query finds the new events of all topics. A subscriber has no
queue, only the number of its next event: it reads a page of events once its socket has accepted the previous
page, so a slow one delays nobody. Subscribers at the same position share one read.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import dataclass, field

from anyio import CapacityLimiter, to_thread

from lagfilter.formats.json_output import to_json
from lagfilter.service.context import Service
from lagfilter.store.database import Database, Unavailable
from lagfilter.store.results import Gone
from lagfilter.store.streams import NoSuchStream

logger = logging.getLogger(__name__)
_POLL_SECONDS = 0.01
_POLLED_AT_ONCE = 5000  # well within the databases' limits on parameters
_KEEP_ALIVE_SECONDS = 15.0
_PAGES_KEPT = 4


def frame(event: str, data: bytes, number: int | None = None) -> bytes:
    """One server-sent event as bytes. `data` is JSON on one line, and `number` becomes the event's id."""
    return b"%sevent: %s\ndata: %s\n\n" % (
        b"" if number is None else b"id: %d\n" % number,
        event.encode(),
        data,
    )


@dataclass(frozen=True)
class Availability:
    """How many of a topic's events exist: those numbered below `stop`.

    `end` is the closing frame, and is set once no more will come.
    """

    stop: int
    end: bytes | None = None


def deleted(name: str) -> Availability:
    """The availability of a deleted job or stream: no events, and a closing `deleted` frame."""
    return Availability(0, frame("deleted", to_json({"id": name})))


Page = tuple[int, bytes]
"""How many of the wanted events were read, at least one, and their frames."""
ReadPage = Callable[[range], Page]
ReadAvailability = Callable[[Database, Sequence[str]], dict[str, Availability]]


@dataclass
class _Topic:
    available: Availability
    read: ReadPage
    subscribers: int = 0
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    pages: dict[tuple[int, int], asyncio.Future[Page]] = field(default_factory=dict)

    def wake(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()


class Feed:
    """The events of one kind of topic: jobs, or streams. Used from the event loop only."""

    def __init__(self, service: Service, read_availability: ReadAvailability) -> None:
        self._service = service
        self._read_availability = read_availability
        self._topics: dict[str, _Topic] = {}
        self._subscribed = asyncio.Event()
        self._readers = CapacityLimiter(2)  # rendering holds the interpreter's lock, so more would not help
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
        self, name: str, available: Availability, read: ReadPage, start: int, stride: int
    ) -> AsyncGenerator[bytes, None]:
        """Yield the frames of every event from `start` on whose number is a multiple of `stride`.

        Waits for new ones, and ends with the closing frame. `available` is what exists now, and `read`
        fetches a page.
        """
        topic = self._topics.setdefault(name, _Topic(available, read))
        topic.subscribers += 1
        self.advance(name, available)
        self._subscribed.set()
        position = start + -start % stride
        sent_at = time.monotonic()
        try:
            while not self._service.closing.is_set():
                if position < topic.available.stop:
                    count, frames = await self._page(topic, range(position, topic.available.stop, stride))
                    position += count * stride
                elif topic.available.end is not None:
                    yield topic.available.end
                    return
                elif await _within(sent_at + _KEEP_ALIVE_SECONDS - time.monotonic(), topic.changed):
                    continue
                else:
                    frames = b": keep-alive\n\n"
                yield frames
                sent_at = time.monotonic()
        except (Gone, NoSuchStream):
            yield deleted(name).end or b""
        except Unavailable:
            return  # the subscriber reconnects, and gets a 503 if the database is still down
        finally:
            topic.subscribers -= 1
            if not topic.subscribers:
                del self._topics[name]

    async def poll(self) -> None:
        """Look for what workers and other API processes have written, for as long as anyone listens."""
        while not self._service.closing.is_set():
            self._subscribed.clear()
            names = [name for name, topic in self._topics.items() if topic.available.end is None]
            if not names:
                await self._subscribed.wait()
                continue
            try:
                for first in range(0, len(names), _POLLED_AT_ONCE):
                    await self._poll_topics(names[first : first + _POLLED_AT_ONCE])
            except Exception as error:  # if polling stopped, every subscriber would wait for ever
                if not isinstance(error, Unavailable):
                    logger.exception("unexpected error")
                await asyncio.sleep(0.5)
            # The query's cost grows with the topics, so past some hundreds they are polled less often.
            await asyncio.sleep(max(_POLL_SECONDS, len(names) * 5e-5))
        for topic in self._topics.values():
            topic.wake()

    async def _poll_topics(self, names: list[str]) -> None:
        found = await to_thread.run_sync(
            self._read_availability, self._service.database, names, limiter=self._poller
        )
        for name in names:
            self.advance(name, found.get(name) or deleted(name))

    async def _page(self, topic: _Topic, wanted: range) -> Page:
        key = wanted.start, wanted.step
        page = topic.pages.get(key)
        if page is None or (page.done() and page.exception()):
            page = asyncio.ensure_future(to_thread.run_sync(topic.read, wanted, limiter=self._readers))
            topic.pages[key] = page
            if len(topic.pages) > _PAGES_KEPT:
                del topic.pages[next(iter(topic.pages))]
        return await asyncio.shield(page)  # others share this read, so one who leaves must not cancel it


async def _within(seconds: float, event: asyncio.Event) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
