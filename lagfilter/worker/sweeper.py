"""Finds the jobs that would otherwise be lost. Every worker process sweeps; none is special."""

import logging

from lagfilter.settings import Settings
from lagfilter.store import upkeep
from lagfilter.store.database import Database
from lagfilter.worker.notifier import Notifier

log = logging.getLogger(__name__)


def sweep(database: Database, notifier: Notifier, settings: Settings, idle: bool) -> None:
    for job_id, status in upkeep.recover(database, settings.max_attempts).items():
        log.warning("the job's worker was lost", extra={"job_id": job_id, "status": status})
        notifier.wake_worker()
    # A job that waits while this process has nothing to do was never rung for, or the ring was lost.
    if idle and upkeep.count_waiting(database, settings.sweep_seconds):
        notifier.wake_worker()
    if settings.retention_days and (
        deleted := upkeep.delete_old_jobs(database, settings.retention_days * 86400, limit=100)
    ):
        log.info("old jobs deleted", extra={"count": deleted})
