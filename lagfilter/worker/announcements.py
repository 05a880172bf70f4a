"""Telling the API processes that a job or a stream has changed, so that they need not keep asking.

An announcement is only a topic, such as a job's id, and may be lost: listeners also look in the database now
and then. It goes through Redis, or without Redis through named pipes in the data folder. PostgreSQL's own
LISTEN would not pass through PgBouncer.
"""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

from lagfilter.settings import Settings
from lagfilter.worker import pipes
from lagfilter.worker.broker import create_celery

log = logging.getLogger(__name__)
_QUIET_SECONDS = 2.0  # after so long without a word, Redis is asked whether it is still there


class Announcements:
    """Sends this process's announcements, and hears everyone's. `hearing` is true while that works."""

    def __init__(self, settings: Settings) -> None:
        self._carrier = (
            _Redis(settings) if settings.broker_url else _Pipes(settings.data_dir.resolve(), self._tell)
        )
        self._listeners: list[Callable[[str], None]] = []
        self.hearing = False

    def send(self, topic: str) -> None:
        """Announce a topic. This neither waits nor fails."""
        self._carrier.send(topic)

    def listen(self, heard: Callable[[str], None]) -> None:
        """From now on, call `heard` with each topic from any thread."""
        self._listeners.append(heard)
        if len(self._listeners) == 1:
            threading.Thread(target=self._keep_listening, name="listener", daemon=True).start()

    def _tell(self, topic: str) -> None:
        for heard in self._listeners:
            with contextlib.suppress(RuntimeError):  # its event loop has closed
                heard(topic)

    def _keep_listening(self) -> NoReturn:
        while True:
            try:
                for topics in self._carrier.receive():
                    self.hearing = True
                    for topic in topics:
                        self._tell(topic)
            except Exception as error:  # each carrier has errors of its own
                if self.hearing:
                    log.warning("announcements are cut off; polling", extra={"reason": str(error)})
            self.hearing = False
            time.sleep(1)


class _Pipes:
    """Each listener has a named pipe, and a sender writes to all of them but its own."""

    def __init__(self, data_dir: Path, tell_own: Callable[[str], None]) -> None:
        self._folder, self._tell_own = data_dir / "listeners", tell_own
        self._own = ""

    def send(self, topic: str) -> None:
        self._tell_own(topic)
        pipes.write_to_all(self._folder, f"{topic}\n".encode(), but=self._own)

    def receive(self) -> Iterator[list[str]]:
        descriptor, self._own = pipes.open_pipe(self._folder)
        with open(descriptor, "rb") as pipe:
            yield []
            for line in pipe:
                yield line.decode().split()


class _Redis:
    """One channel of Redis's publish and subscribe."""

    def __init__(self, settings: Settings) -> None:
        self._celery = create_celery(settings)
        self._unsent: queue.Queue[str] = queue.Queue(maxsize=1024)
        threading.Thread(target=self._publish, name="announcer", daemon=True).start()

    def send(self, topic: str) -> None:
        with contextlib.suppress(queue.Full):
            self._unsent.put_nowait(topic)

    def receive(self) -> Iterator[list[str]]:
        with self._connected() as (client, channel), client.pubsub() as subscription:
            subscription.subscribe(channel)
            asked = True
            while (message := subscription.get_message(timeout=_QUIET_SECONDS)) or not asked:
                asked = message is None
                if message is None:
                    subscription.ping()
                else:
                    yield message["data"].decode().split() if message["type"] == "message" else []
        raise TimeoutError("Redis does not answer")

    def _publish(self) -> NoReturn:
        while True:
            # The listeners and the notifier log an outage.
            with contextlib.suppress(Exception), self._connected() as (client, channel):
                while True:
                    topics = {self._unsent.get(), *(self._unsent.get() for _ in range(self._unsent.qsize()))}
                    client.publish(channel, " ".join(topics))
            time.sleep(0.5)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[tuple[Any, str]]:
        """A redis-py client, and the channel's name. All of a server's databases share its channels."""
        with self._celery.connection_for_write() as connection:
            client = connection.ensure_connection(max_retries=0).default_channel.client
            yield client, f"lagfilter.{client.connection_pool.connection_kwargs['db']}"
