"""While a job runs: keep its lease, store its progress, and notice when it should stop."""

import contextlib
import faulthandler
import logging
import os
import threading
import time
from collections.abc import Callable
from typing import Self

from lagfilter.store.attempts import Attempt, Superseded
from lagfilter.store.database import Unavailable

log = logging.getLogger(__name__)
_RENEW_SECONDS = 0.25  # also how soon progress is shown and a cancellation is noticed
_STOP_SECONDS = 5.0  # how long the solver may take to stop when asked, before its process is ended


class Lease:
    """Renews an attempt's lease from a thread, so that a long step in the solver does not lose the job.

    The thread also fails the job after `max_seconds`, and hands it back once `stopping` returns True.
    """

    def __init__(self, attempt: Attempt, max_seconds: float, stopping: Callable[[], bool]) -> None:
        self.progress = 0.0
        self._attempt = attempt
        self._max_seconds = max_seconds
        self._stopping = stopping
        self._lost = False
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="lease", daemon=True)

    def __enter__(self) -> Self:
        # End the process a minute after the time limit, even if compiled code never lets our thread run.
        faulthandler.dump_traceback_later(self._max_seconds + 60, exit=True, file=2)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()
        faulthandler.cancel_dump_traceback_later()

    def check(self) -> None:
        """Raise Superseded if the solver should stop, because the job is no longer this attempt's."""
        if self._lost:
            raise Superseded

    def _watch(self) -> None:
        deadline = time.monotonic() + self._max_seconds
        with contextlib.suppress(Superseded):
            while not self._done.wait(_RENEW_SECONDS):
                if not self._keep(deadline):
                    break
        self._lost = True
        if not self._done.wait(_STOP_SECONDS):
            log.error("the job did not stop; ending its process", extra={"job_id": self._attempt.job_id})
            os._exit(1)

    def _keep(self, deadline: float) -> bool:
        """Renew the lease and return True, or give the job up if it is overdue or the worker stops."""
        overdue, stopping = time.monotonic() > deadline, self._stopping()
        with contextlib.suppress(Unavailable):
            if overdue:
                self._attempt.fail(
                    f"The job ran for longer than the limit of {self._max_seconds:g} s "
                    "(LAGFILTER_MAX_JOB_SECONDS). Loosen options.tolerance or send fewer rows."
                )
            elif stopping:
                self._attempt.hand_back()
            else:
                self._attempt.renew(self.progress)
        return not (overdue or stopping)
