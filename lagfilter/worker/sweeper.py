"""Periodic recovery of jobs that would otherwise never run. Every pool process does it."""

import logging

from lagfilter.settings import Settings
from lagfilter.store import upkeep
from lagfilter.store.database import Database
from lagfilter.worker.notifier import Notifier

log = logging.getLogger(__name__)


def sweep(database: Database, notifier: Notifier, settings: Settings, idle: bool) -> None:
    """Requeue jobs whose worker was lost, wake a worker for overlooked ones, and delete expired ones.

    `idle` says that the calling process is running no job.
    """
    if stalled := upkeep.end_stalled_sessions(database):
        log.warning("ended database sessions of a frozen process", extra={"count": stalled})
    for job_id, status in upkeep.recover(database, settings.max_attempts).items():
        log.warning("the job's worker was lost", extra={"job_id": job_id, "status": status})
        notifier.wake_worker()
    # If a job is waiting while this process is idle, its message was lost or never sent.
    if idle and upkeep.count_waiting(database, settings.sweep_seconds):
        notifier.wake_worker()
    if settings.retention_days and (
        deleted := upkeep.delete_old_jobs(database, settings.retention_days * 86400, limit=100)
    ):
        log.info("old jobs deleted", extra={"count": deleted})
