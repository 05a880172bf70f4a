"""Run the application under uvicorn."""

import asyncio
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from types import FrameType

import uvicorn
from anyio import to_thread

from lagfilter.service.app import create_app
from lagfilter.service.context import Service
from lagfilter.service.protocol import IgnoringUpgrades
from lagfilter.settings import Settings
from lagfilter.store import schema
from lagfilter.store.database import Unavailable
from lagfilter.worker import garbage

# How long a thread may keep the interpreter's lock from one that wants it. A quick request wants it some
# dozen times, so at Python's usual 5 ms it would take ten times as long beside a busy thread.
_SWITCH_SECONDS = 0.0002


class Server(uvicorn.Server):
    """A uvicorn server that announces when it is ready, and lets open replies end at shutdown."""

    def __init__(self, settings: Settings, announce: Callable[[], bool]) -> None:
        """Once the kernels are loaded, `announce` is called repeatedly until it returns True."""
        app = create_app(settings)
        super().__init__(
            uvicorn.Config(
                app,
                log_config=None,
                access_log=False,
                server_header=False,
                http=IgnoringUpgrades,
                ws="none",
                # Longer than common proxies keep a connection, or they would reuse one just as it closes.
                timeout_keep_alive=75,
                timeout_graceful_shutdown=5,
            )
        )
        self.refusal: str | None = None  # why it stopped by itself
        self._state = app.state
        self._service: Service = app.state.service
        self._announce = announce

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        """Start listening, and wait in the background to announce that the service is ready."""
        sys.setswitchinterval(_SWITCH_SECONDS)
        await super().startup(sockets)
        self._tasks = [
            asyncio.create_task(work) for work in (self._announce_when_ready(), self._watch_schema())
        ]

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Have the replies that wait for events end, and then stop."""
        self._service.closing.set()
        for feed in self._state.streaming.feeds:
            feed.wake_all()
        await super().shutdown(sockets)

    async def _watch_schema(self) -> None:
        """Stop if a later release migrates the database, or had when the database was down at our start."""
        try:
            while True:
                await asyncio.sleep(self._service.settings.lease_seconds)
                with suppress(Unavailable):
                    await to_thread.run_sync(
                        schema.is_migrated, self._service.database, abandon_on_cancel=True
                    )
        except schema.NewerSchema as error:
            self.refusal, self.should_exit = str(error), True

    async def _announce_when_ready(self) -> None:
        while not self._service.kernels_loaded.is_set():
            await asyncio.sleep(0.05)
        garbage.collect_as_usual()
        while not self._announce():
            await asyncio.sleep(0.05)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Begin to shut down. Unlike uvicorn, do not raise the signal again, so the caller can clean up."""
        self._service.closing.set()
        self.force_exit = self.should_exit
        self.should_exit = True
