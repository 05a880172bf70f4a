"""Run the application under uvicorn."""

import asyncio
import gc
import socket
from collections.abc import Callable
from types import FrameType

import uvicorn

from lagfilter.service.app import create_app
from lagfilter.service.context import Service
from lagfilter.settings import Settings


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
                ws="none",
                # Longer than common proxies keep a connection, or they would reuse one just as it closes.
                timeout_keep_alive=75,
                timeout_graceful_shutdown=5,
            )
        )
        self._service: Service = app.state.service
        self._announce = announce

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        """Start listening, and wait in the background to announce that the service is ready."""
        await super().startup(sockets)
        self._announcer = asyncio.create_task(self._announce_when_ready())

    async def _announce_when_ready(self) -> None:
        while not self._service.kernels_loaded.is_set():
            await asyncio.sleep(0.05)
        gc.collect()
        gc.freeze()  # or every full collection would walk the compiler's objects, stalling requests
        while not self._announce():
            await asyncio.sleep(0.05)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Begin to shut down. Unlike uvicorn, do not raise the signal again, so the caller can clean up."""
        self._service.closing.set()
        self.force_exit = self.should_exit
        self.should_exit = True
