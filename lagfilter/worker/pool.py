"""A worker: Celery's main process, which receives messages, and the pool processes that run jobs.

The main process does not open the database while it may still fork, since a connection cannot be shared with
a child.
"""

import contextlib
import logging
import os
import signal
import threading
import time
import warnings
from multiprocessing.sharedctypes import RawValue
from typing import Any

from billiard.util import get_logger
from celery import signals
from threadpoolctl import threadpool_limits

from lagfilter.settings import Settings
from lagfilter.solver import warm_up
from lagfilter.store import queue, schema, upkeep
from lagfilter.store.database import Database, Unavailable
from lagfilter.worker import garbage
from lagfilter.worker.announcements import Announcements
from lagfilter.worker.broker import TASK, create_celery
from lagfilter.worker.notifier import Notifier
from lagfilter.worker.run import run
from lagfilter.worker.sweeper import sweep

log = logging.getLogger(__name__)


class Worker:
    """Runs up to `settings.concurrency` jobs at once, and reports that it is alive under `name`."""

    def __init__(self, settings: Settings, name: str) -> None:
        self.settings = settings
        self.name = name
        self._main_pid = os.getpid()
        # Shared across the fork.
        self._stopping = RawValue("b", False)
        self._heartbeat = RawValue("d", 0.0)
        self._outdated = RawValue("b", False)
        self._idle = True
        self._schema_checked = False

    def work(self) -> int:
        """Run until SIGTERM or SIGINT, and return the exit code. Running jobs go back to the queue."""
        warm_up(usual_only=True)  # before the fork, so that every pool process has these kernels
        threadpool_limits(1)  # one BLAS thread a process: more would compete for the same cores
        garbage.collect_as_usual()
        celery = create_celery(self.settings)

        def run_jobs() -> None:  # Celery wants a plain function
            self._run_jobs()

        celery.task(name=TASK)(run_jobs)
        _keep_our_logging()
        signals.worker_ready.connect(self._on_ready)
        signals.worker_shutting_down.connect(self._on_shutdown)
        signals.worker_process_init.connect(self._on_fork)
        worker = celery.Worker(
            pool="prefork",
            concurrency=self.settings.concurrency,
            quiet=True,
            redirect_stdouts=False,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        worker.start()
        with contextlib.suppress(Unavailable):
            upkeep.report_gone(Database(self.settings.database), self.name)
        return int(worker.exitcode or self._outdated.value)

    def _on_ready(self, **_: Any) -> None:
        def beat() -> None:
            while True:
                self._heartbeat.value = time.time()
                time.sleep(self.settings.sweep_seconds)

        threading.Thread(target=beat, name="heartbeat", daemon=True).start()
        log.info("worker ready", extra={"worker": self.name, "processes": self.settings.concurrency})

    def _on_shutdown(self, **_: Any) -> None:
        self._stopping.value = True

    def _on_fork(self, **_: Any) -> None:
        os.nice(5)  # when jobs take all the cores, an API or a database beside them must still answer at once
        # A frozen worker's locks must be gone by the time that its job goes to another.
        lock_seconds = min(self.settings.lock_seconds, self.settings.lease_seconds)
        self._database = Database(self.settings.database, lock_seconds, Announcements(self.settings).send)
        threading.Thread(target=self._report_and_sweep, name="sweeper", daemon=True).start()

    def _run_jobs(self) -> None:
        self._idle, settings = False, self.settings
        try:
            if not self._schema_checked:
                self._check_schema()
            while not self._stopping.value and (
                attempt := queue.claim(self._database, settings.lease_seconds, settings.max_running_jobs)
            ):
                run(attempt, settings, lambda: bool(self._stopping.value))
        except Unavailable as error:
            log.error("the database is unavailable", extra={"reason": str(error)})
        finally:
            self._idle = True

    def _check_schema(self) -> None:
        """Stop the whole worker if a later release has migrated the database."""
        try:
            self._schema_checked = schema.is_migrated(self._database)
        except schema.NewerSchema as error:
            log.error("stopping", extra={"reason": str(error)})
            self._stopping.value = self._outdated.value = True
            os.kill(self._main_pid, signal.SIGTERM)

    def _report_and_sweep(self) -> None:
        notifier = Notifier(self.settings)
        while not self._stopping.value:
            # A worker counts as alive only while its main process is there to hand out work.
            if time.time() - self._heartbeat.value > self.settings.lease_seconds:
                time.sleep(0.02)
                continue
            try:
                self._check_schema()
                if self._stopping.value:
                    return
                upkeep.report_alive(self._database, self.name)
                sweep(self._database, notifier, self.settings, self._idle)
            except Unavailable as error:
                log.error("the database is unavailable", extra={"reason": str(error)})
            except Exception:
                log.exception("the sweep failed")
            time.sleep(self.settings.sweep_seconds)


def _keep_our_logging() -> None:
    signals.setup_logging.connect(lambda **_: None, weak=False)  # with a listener, Celery sets up none
    get_logger().propagate = True  # so that the pool logs a process's death as JSON, not plain text
    # This warning recommends an option of the `celery` command, which `lagfilter worker` does not have.
    warnings.filterwarnings("ignore", "You're running the worker with superuser")
