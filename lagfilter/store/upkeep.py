"""What the sweeper and the health checks ask of the database."""

from typing import NamedTuple

from sqlalchemy import func, select, text

from lagfilter.store.database import Database, Now, upsert
from lagfilter.store.engines import STATEMENT_SECONDS
from lagfilter.store.job_tables import jobs, workers
from lagfilter.store.jobs import ACTIVE, end, ending


def recover(database: Database, max_attempts: int) -> dict[str, str]:
    """Requeue each job whose lease ran out, or fail it after `max_attempts`. Returns the new status by id."""
    expired = select(jobs.c.id, jobs.c.losses).where(jobs.c.status == "running", jobs.c.lease_until < Now())
    with database.read() as connection:
        if connection.execute(expired).first() is None:
            return {}
    statuses = {}
    with database.write() as connection:
        for job_id, losses in connection.execute(expired.with_for_update(skip_locked=True)).all():
            this, losses = jobs.c.id == job_id, losses + 1
            if losses < max_attempts:
                connection.execute(jobs.update().where(this).values(status="queued", losses=losses))
                statuses[job_id] = "queued"
            else:
                reason = (
                    f"The job's worker was lost on each of {losses} attempts: it was killed, froze, or could "
                    "not write to the database. The usual cause is lack of memory or disk space: "
                    "make the job smaller or give the service more."
                )
                end(connection, ending(this, "failed", losses=losses, error=reason))
                statuses[job_id] = "failed"
    return statuses


def count_waiting(database: Database, seconds: float) -> int:
    """How many queued jobs are more than `seconds` old."""
    query = select(func.count()).where(jobs.c.status == "queued", jobs.c.created_at < Now() - seconds)
    with database.read() as connection:
        return connection.execute(query).scalar_one()


class Active(NamedTuple):
    """One owner's jobs that are `queued`, or those that are `running`."""

    owner: str
    status: str
    jobs: int
    oldest_seconds: float


def active_jobs(database: Database) -> list[Active]:
    """How many jobs each owner has queued and running, and the age of the oldest."""
    query = (
        select(jobs.c.owner, jobs.c.status, func.count(), Now() - func.min(jobs.c.created_at))
        .where(jobs.c.status.in_(ACTIVE))
        .group_by(jobs.c.status, jobs.c.owner)
    )
    with database.read() as connection:
        return [Active(*row) for row in connection.execute(query)]


def end_stalled_sessions(database: Database, seconds: float = STATEMENT_SECONDS) -> int:
    """End our sessions whose process has stood still within a statement for `seconds`. Returns how many.

    PostgreSQL's own time limits do not end one that is waiting for its client to send or take more data.
    """
    if database.is_sqlite:
        return 0
    query = text(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
        "WHERE datname = current_database() AND usename = current_user AND application_name = 'lagfilter' "
        "AND state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite') "
        "AND query_start < now() - make_interval(secs => :seconds)"
    )
    with database.read() as connection:
        return sum(connection.scalars(query, {"seconds": seconds}))


def delete_old_jobs(database: Database, seconds: float, limit: int) -> int:
    """Delete up to `limit` jobs that ended more than `seconds` ago, each in a short transaction."""
    with database.read() as connection:
        old = connection.scalars(
            select(jobs.c.id).where(jobs.c.finished_at < Now() - seconds).limit(limit)
        ).all()
    for job_id in old:
        with database.write() as connection:
            connection.execute(jobs.delete().where(jobs.c.id == job_id))
    return len(old)


def report_alive(database: Database, name: str) -> None:
    """Record that this worker is alive now, and forget workers that have not reported for a day."""
    with database.write() as connection:
        insert = upsert(connection, workers).values(name=name, seen_at=Now())
        connection.execute(insert.on_conflict_do_update(index_elements=["name"], set_={"seen_at": Now()}))
        connection.execute(workers.delete().where(workers.c.seen_at < Now() - 86400))


def report_gone(database: Database, name: str) -> None:
    """Remove a worker that has stopped from the list of live ones."""
    with database.write() as connection:
        connection.execute(workers.delete().where(workers.c.name == name))


def live_workers(database: Database, seconds: float) -> list[str]:
    """The workers that reported within the last `seconds`."""
    with database.read() as connection:
        return list(connection.scalars(select(workers.c.name).where(workers.c.seen_at > Now() - seconds)))
