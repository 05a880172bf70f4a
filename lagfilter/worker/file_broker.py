"""The embedded broker: kombu's filesystem transport, changed so that no message is read half written.

A sender also wakes the workers through their pipes, so that they need not keep looking.
"""

import contextlib
import os
import select
import time
import uuid
from functools import cached_property
from pathlib import Path
from queue import Empty
from typing import Any

from kombu.transport import filesystem, virtual
from kombu.utils.json import dumps, loads

from lagfilter.worker import pipes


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
        pipes.write_to_all(_pipes_beside(self.data_folder_out), b"\n")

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

    def drain_events(self, connection: Any, timeout: float | None = None) -> None:
        """Wait briefly for a message and deliver it. Raises a timeout if none comes."""
        pipe = self._pipe  # made before the first look, so that no message comes unnoticed
        with contextlib.suppress(TimeoutError):
            super().drain_events(connection, 0)
            return
        if pipe is None:
            time.sleep(0.01)
        # Celery notices a shutdown only between calls, and would wait two seconds in each.
        elif select.select([pipe], [], [], min(timeout or 0.2, 0.2))[0]:
            os.read(pipe, 4096)
        super().drain_events(connection, 0)

    @cached_property
    def _pipe(self) -> int | None:
        """The pipe that senders wake this worker through, or None if the file system has no pipes."""
        with contextlib.suppress(OSError):
            return pipes.open_pipe(_pipes_beside(self.client.transport_options["data_folder_in"]))[0]
        return None


def _pipes_beside(folder: str) -> Path:
    return Path(folder).with_name("workers")
