"""The embedded worker: a child process that is replaced if it dies or freezes, and ends with `serve`."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import threading
import time
import uuid

from lagfilter.settings import Settings
from lagfilter.store import upkeep
from lagfilter.store.database import Database, Unavailable

log = logging.getLogger(__name__)


class Supervisor:
    """Keeps one worker process running for the length of a `with` block."""

    def __init__(self, settings: Settings, command: list[str]) -> None:
        """`command` starts a worker, given its name as one more argument."""
        self.ready = threading.Event()  # set while the present worker is reporting
        self._settings = settings
        self._command = command
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._supervise, name="supervisor")

    def __enter__(self) -> "Supervisor":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def _supervise(self) -> None:
        database = Database(self._settings.database)
        while not self._stop.is_set():
            name = f"embedded-{uuid.uuid4().hex[:12]}"
            # In its own process group, the worker is not hit by Ctrl-C, and one signal ends its whole pool.
            process = subprocess.Popen(
                [*self._command, name], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=0
            )
            with process:
                try:
                    self._watch(process, database, name)
                finally:
                    with contextlib.suppress(ProcessLookupError, PermissionError):
                        os.killpg(process.pid, signal.SIGKILL)
            with contextlib.suppress(Unavailable):
                upkeep.report_gone(database, name)
            self._stop.wait(0.1 if self.ready.is_set() else 2.0)
            self.ready.clear()
        database.close()

    def _watch(self, process: subprocess.Popen[bytes], database: Database, name: str) -> None:
        """Return when the worker has died or stopped reporting, or has been told to stop at shutdown."""
        lease, heard = self._settings.lease_seconds, time.monotonic()
        while not self._stop.wait(0.25 if self.ready.is_set() else 0.05):
            if process.poll() is not None:
                log.error("the worker ended; starting another", extra={"exit_code": process.returncode})
                return
            if self.ready.is_set() and time.monotonic() - heard < self._settings.sweep_seconds:
                continue  # it reports no more often than that
            try:
                if name in upkeep.live_workers(database, lease):
                    self.ready.set()
                    heard = time.monotonic()
            except Unavailable:
                heard = time.monotonic()  # not the worker's fault
            # A frozen worker may hold SQLite's write lock, and with it the whole service.
            if self.ready.is_set() and time.monotonic() - heard > lease:
                log.error("the worker is silent; starting another")
                return
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(8)


def end_with_parent() -> None:
    """Called in the worker: shut down when standard input closes, as it does however the supervisor dies."""

    def watch(descriptor: int) -> None:
        while os.read(descriptor, 1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(8)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, args=[os.dup(sys.stdin.fileno())], name="parent", daemon=True).start()
