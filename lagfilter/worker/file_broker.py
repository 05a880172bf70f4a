"""The embedded broker: kombu's filesystem transport, made safe beside a busy publisher."""

import contextlib
import math
import os
import time
import uuid
from pathlib import Path
from queue import Empty
from typing import Any

from kombu.transport import filesystem, virtual
from kombu.utils.json import dumps, loads


class FileChannel(filesystem.Channel):  # type: ignore[misc]
    # Routing stays in memory: there is one queue, and no table file that a crash could leave half written.
    supports_fanout = False
    get_table = virtual.Channel.get_table

    def _put(self, queue: str, payload: Any, **_: Any) -> None:
        """Write, then rename: the stock transport lets the worker read half a message."""
        folder = Path(self.data_folder_out)
        folder.mkdir(parents=True, exist_ok=True)
        draft = folder / f"{time.time_ns()}_{uuid.uuid4().hex}.draft"
        try:
            draft.write_text(dumps(payload))
            draft.rename(draft.with_suffix(f".{queue}.msg"))
        finally:
            draft.unlink(missing_ok=True)

    def _get(self, queue: str) -> Any:
        """Whoever removes a message owns it. One that a power cut left empty is dropped."""
        with contextlib.suppress(FileNotFoundError), os.scandir(self.data_folder_in) as entries:
            for path in (Path(entry) for entry in entries if entry.name.endswith(f".{queue}.msg")):
                with contextlib.suppress(FileNotFoundError, ValueError):
                    message = path.read_bytes()
                    path.unlink()
                    return loads(message)
        raise Empty


class FileTransport(filesystem.Transport):  # type: ignore[misc]
    Channel = FileChannel
    _heard_at = -math.inf

    def drain_events(self, connection: Any, timeout: float | None = None) -> None:
        # Looking often is costly, so it is done only while jobs keep coming.
        self.polling_interval = 0.002 if time.monotonic() < self._heard_at + 2 else 0.01
        # Celery notices a shutdown only between calls, and would wait two seconds in each.
        super().drain_events(connection, min(timeout or 0.2, 0.2))
        self._heard_at = time.monotonic()  # or it would have raised a timeout
