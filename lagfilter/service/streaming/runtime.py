"""What streaming keeps for the life of an API process, and the background tasks that look after it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from fastapi import FastAPI, Request

from lagfilter.service.context import Service
from lagfilter.service.streaming import retention, sources
from lagfilter.service.streaming.cache import StreamCache
from lagfilter.service.streaming.feed import Feed


@dataclass(frozen=True)
class Streaming:
    """The stream cache and event feeds of one API process, at `app.state.streaming`."""

    service: Service
    cache: StreamCache
    job_feed: Feed
    stream_feed: Feed

    @property
    def feeds(self) -> tuple[Feed, Feed]:
        """Both feeds."""
        return self.job_feed, self.stream_feed


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    """Create `Streaming` at start-up, and run its background tasks until shutdown."""
    service = app.state.service
    cache = StreamCache(service)
    feeds = Feed(service, sources.availability_of_jobs), Feed(service, sources.availability_of_streams)
    app.state.streaming = Streaming(service, cache, *feeds)
    works = cache.maintain(), retention.keep_trimming(service, cache), *(feed.poll() for feed in feeds)
    tasks = [asyncio.create_task(work) for work in works]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def streaming_of(request: Request) -> Streaming:
    """That of the process that has this request."""
    streaming: Streaming = request.app.state.streaming
    return streaming
