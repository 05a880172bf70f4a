"""Keeping streams' logs to LAGFILTER_STREAM_RETENTION_DAYS."""

import asyncio
import logging
from contextlib import suppress

from anyio import to_thread

from lagfilter.service.context import Service
from lagfilter.service.streaming.cache import StreamCache
from lagfilter.service.streaming.replica import Replica
from lagfilter.store import stream_trimming
from lagfilter.store.database import Unavailable
from lagfilter.store.streams import NoSuchStream

logger = logging.getLogger(__name__)


async def keep_trimming(service: Service, cache: StreamCache) -> None:
    """Run until cancelled, if there is a retention."""
    if service.settings.stream_retention_days is None:
        return
    database, seconds = service.database, service.settings.stream_retention_days * 86400
    while True:
        with suppress(Unavailable):  # the next request will report the outage
            for owner, stream_id in await to_thread.run_sync(
                stream_trimming.with_old_updates, database, seconds
            ):
                try:
                    # Always a new checkpoint, since the stored one may be behind, or one that we cannot read.
                    await cache.tend(owner, stream_id, Replica.write_checkpoint)
                    while await to_thread.run_sync(stream_trimming.trim, database, stream_id, seconds):
                        await asyncio.sleep(0.05)
                except NoSuchStream:
                    pass
                except Exception as error:  # one stream's fault must not keep the others growing
                    logger.warning("stream not trimmed", extra={"stream_id": stream_id, "reason": str(error)})
        await asyncio.sleep(min(max(seconds / 10, 0.1), 600))
