"""The embedded broker: kombu's filesystem transport, changed so that no message is read half written."""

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
    """Keeps each message as one file in the broker's folder."""

    # There is only one queue, so keep the routing table in memory: a crash could leave its file half written.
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
        """Take one message. The process that deletes its file gets it; an unreadable one is dropped."""
        with contextlib.suppress(FileNotFoundError), os.scandir(self.data_folder_in) as entries:
            for path in (Path(entry) for entry in entries if entry.name.endswith(f".{queue}.msg")):
                with contextlib.suppress(FileNotFoundError, ValueError):
                    message = path.read_bytes()
                    path.unlink()
                    return loads(message)
        raise Empty


class FileTransport(filesystem.Transport):  # type: ignore[misc]
    """The transport that `broker.create_celery` names when there is no Redis."""

    Channel = FileChannel
    _last_message_at = -math.inf

    def drain_events(self, connection: Any, timeout: float | None = None) -> None:
        """Wait briefly for a message and deliver it. Raises a timeout if none comes."""
        # Frequent polling costs CPU time, so it is done only for two seconds after a message.
        self.polling_interval = 0.002 if time.monotonic() < self._last_message_at + 2 else 0.01
        # Celery notices a shutdown only between calls, and would wait two seconds in each.
        super().drain_events(connection, min(timeout or 0.2, 0.2))
        self._last_message_at = time.monotonic()  # reached only if a message came
