"""Tell the workers that there is work, without ever making the caller wait for the broker."""

import contextlib
import logging
import queue
import threading

from lagfilter.settings import Settings
from lagfilter.worker.broker import TASK, create_celery

log = logging.getLogger(__name__)


class Notifier:
    """Sends the Celery messages that wake workers, from a background thread.

    A message is empty: the worker that gets it runs queued jobs until none is left. So one
    that is lost, late or repeated does no harm.
    """

    def __init__(self, settings: Settings) -> None:
        self._celery = create_celery(settings)
        self._unsent: queue.Queue[None] = queue.Queue(maxsize=64)
        threading.Thread(target=self._publish, name="notifier", daemon=True).start()

    def wake_worker(self) -> None:
        """Have a message sent, and return at once. It is dropped if many are already waiting to be sent."""
        with contextlib.suppress(queue.Full):
            self._unsent.put_nowait(None)

    def broker_answers(self) -> bool:
        """Whether the broker would take a message now."""
        try:
            with self._celery.connection_for_write() as connection:
                connection.ensure_connection(max_retries=0)
                connection.default_channel.queue_declare(self._celery.conf.task_default_queue)
                if connection.transport.driver_type == "redis":  # a full one, or a replica, refuses writes
                    connection.default_channel.client.set("lagfilter.writable", 1, ex=1)
        except Exception:  # each transport has errors of its own
            return False
        return True

    def _publish(self) -> None:
        while True:
            self._unsent.get()
            try:
                self._celery.send_task(TASK, ignore_result=True)
            except Exception as error:
                log.warning(
                    "the broker takes no message; queued jobs wait for it", extra={"reason": str(error)}
                )
