"""What the API does with jobs: create, find, list, cancel and delete them."""

import re
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, Executable, bindparam, func, select, tuple_

from lagfilter.store import deliveries, results, runs, tallies
from lagfilter.store.codec import storable
from lagfilter.store.database import Database, Now, announce, lock
from lagfilter.store.job_tables import jobs

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
WebhookStatus = Literal["pending", "delivered", "failed"]
ACTIVE = ("queued", "running")
_LONGEST_NAME = 255


@dataclass(frozen=True)
class JobRecord:
    """A job's row in the database, without its request or result."""

    id: str
    task: str
    status: Status
    progress: float
    error: str | None
    rows: int
    rows_written: int  # never falls, even when the job is run again
    attempts: int
    created_at: float
    started_at: float | None
    finished_at: float | None
    webhook_status: WebhookStatus | None
    description: str | None
    files: list[str]
    runs: int = 0

    @property
    def ended(self) -> bool:
        """Whether it has succeeded, failed or been cancelled."""
        return self.status not in ACTIVE


@dataclass(frozen=True)
class Submission:
    """A checked request, encoded for storage."""

    task: str
    rows: int
    request: bytes
    fingerprint: str  # a hash of the request, to detect an idempotency key reused for another
    webhook: str | None = None
    description: str | None = None
    files: tuple[str, ...] = ()  # the names of its tables
    run_rows: Mapping[str, range] = field(default_factory=dict)
    common_request: bytes = b""  # of a job with runs, the request without them


class QueueFull(Exception):
    """The owner has as many queued jobs as is allowed."""


class KeyReused(Exception):
    """The idempotency key belongs to a different request."""


COLUMNS = [jobs.c[each.name] for each in fields(JobRecord)]
_FIND = select(*COLUMNS).where(jobs.c.id == bindparam("id"), jobs.c.owner == bindparam("owner"))

_QUEUED = select(func.count()).where(jobs.c.status == "queued", jobs.c.owner == bindparam("owner"))
_INSERT = jobs.insert().values(created_at=Now()).returning(*COLUMNS)


def create(
    database: Database, owner: str, submission: Submission, key: str | None, max_queued: int
) -> JobRecord:
    """Queue a job, or return the one that this idempotency key made before. Raises KeyReused or QueueFull."""
    with database.write(len(submission.request)) as connection:
        lock(connection, f"jobs of {owner}")
        if key is not None:
            query = select(jobs.c.fingerprint, *COLUMNS).where(
                jobs.c.owner == owner, jobs.c.idempotency_key == key
            )
            if earlier := connection.execute(query).first():
                if earlier.fingerprint != submission.fingerprint:
                    raise KeyReused(earlier.id)
                return JobRecord(*earlier[1:])
        if connection.execute(_QUEUED, {"owner": owner}).scalar_one() >= max_queued:
            raise QueueFull
        values = {
            "id": uuid.uuid4().hex,
            "owner": owner,
            "task": submission.task,
            "status": "queued",
            "rows": submission.rows,
            "runs": len(submission.run_rows),
            "idempotency_key": key,
            "fingerprint": submission.fingerprint,
            **_labels(submission),
            "webhook": submission.webhook,
            "webhook_status": None if submission.webhook is None else "pending",
            **dict.fromkeys(("progress", "rows_written", "attempts", "losses"), 0),
        }
        job = JobRecord(*connection.execute(_INSERT, values).one())
        results.put_request(connection, job.id, submission.request, submission.common_request)
        if submission.run_rows:
            runs.add(connection, job.id, submission.run_rows)
        return job


def _labels(submission: Submission) -> dict[str, Any]:
    description = submission.description and storable(submission.description)
    files = [storable(name[:_LONGEST_NAME]) for name in submission.files]
    return {
        "description": description,
        "files": files,
        "keywords": "\n".join([description or "", *files]).casefold(),
    }


def find(database: Database, owner: str, job_id: str) -> JobRecord | None:
    """The owner's job with this id, or None."""
    if not re.fullmatch(r"[0-9a-f]{32}", job_id):
        return None
    with database.read() as connection:
        row = connection.execute(_FIND, {"id": job_id, "owner": owner}).first()
    return JobRecord(*row) if row else None


def newest(
    database: Database,
    owner: str,
    status: Status | None,
    before: tuple[float, str] | None,
    limit: int,
    search: str = "",
) -> list[JobRecord]:
    """Up to `limit` of the owner's jobs, newest first, older than the (created_at, id) `before`.

    Each word of `search` must occur in a job's description or in the name of one of its files.
    """
    query = select(*COLUMNS).where(jobs.c.owner == owner)
    for word in storable(search).casefold().split():
        query = query.where(jobs.c.keywords.contains(word, autoescape=True))
    if status is not None:
        query = query.where(jobs.c.status == status)
    if before is not None:
        query = query.where(tuple_(jobs.c.created_at, jobs.c.id) < before)
    query = query.order_by(jobs.c.created_at.desc(), jobs.c.id.desc()).limit(limit)
    with database.read() as connection:
        return [JobRecord(*row) for row in connection.execute(query)]


def cancel(database: Database, job_id: str) -> None:
    """End the job as cancelled, unless it has ended already. Its worker stops at its next write."""
    with database.write() as connection:
        end(connection, ending(jobs.c.id == job_id, "cancelled"))


def delete(database: Database, job_id: str) -> None:
    """Cancel the job if it is active, and delete it with its request and results."""
    with database.write() as connection:
        end(connection, ending(jobs.c.id == job_id, "cancelled"))
        connection.execute(jobs.delete().where(jobs.c.id == job_id))


def ending(which: ColumnElement[bool], status: Status, **values: Any) -> Executable:
    """The statement for `end` that ends the job that `which` selects. It is slower to build than to run."""
    return (
        jobs.update()
        .where(which, jobs.c.finished_at.is_(None))
        .values(status=status, finished_at=Now(), lease_until=None, **values)
        .returning(jobs.c.owner, jobs.c.webhook, *COLUMNS)
    )


def end(connection: Connection, statement: Executable, **parameters: Any) -> bool:
    """End a job by a statement from `ending`, queue its webhook and tally it. False if it had ended.

    Every job ends through this function, so of several concurrent calls only the first takes effect.
    """
    row = connection.execute(statement, parameters).first()
    if row is None:
        return False
    announce(connection, row.id)
    if row.webhook is not None:
        deliveries.add(connection, row.owner, row.webhook, vars(JobRecord(*row[2:])))
    started = row.started_at or row.finished_at
    tallies.add(connection, row.status, row.attempts, started - row.created_at, row.finished_at - started)
    return True
