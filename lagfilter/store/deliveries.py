"""Webhooks that wait to be delivered. One is added in the transaction that ends its job, so none is lost."""

from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from lagfilter.store import codec
from lagfilter.store.database import Database, Now, announce
from lagfilter.store.job_tables import deliveries, jobs

TOPIC = "deliveries"  # announced when one is added


class Delivery(NamedTuple):
    """A claim on one try at a webhook. `tries` counts this one, and `record` is the job's row as it ended."""

    job_id: str
    url: str
    tries: int
    record: dict[str, Any]


_ADD = deliveries.insert().values(tries=0, due_at=Now())
_DUE = deliveries.c.due_at <= Now()
_OWNERS = select(deliveries.c.owner).where(_DUE).distinct()
_LONGEST_DUE = (
    select(deliveries.c.job_id)
    .where(_DUE, deliveries.c.owner == bindparam("whose"))
    .order_by(deliveries.c.due_at)
    .limit(bindparam("most"))
    .with_for_update(skip_locked=True)
)
_CLAIM = (
    deliveries.update()
    .where(deliveries.c.job_id.in_(bindparam("ids", expanding=True)))
    .values(tries=deliveries.c.tries + 1, due_at=Now() + bindparam("seconds"))
    .returning(deliveries.c.job_id, deliveries.c.url, deliveries.c.tries, deliveries.c.record)
)


def add(connection: Connection, owner: str, url: str, record: dict[str, Any]) -> None:
    """Queue a job's record for its webhook."""
    connection.execute(
        _ADD, {"job_id": record["id"], "owner": owner, "url": url, "record": codec.encode(record)}
    )
    announce(connection, TOPIC)


def owners_due(database: Database) -> list[str]:
    """The owners that have a delivery to try now."""
    with database.read() as connection:
        return list(connection.scalars(_OWNERS))


def claim(database: Database, owner: str, most: int, seconds: float) -> list[Delivery]:
    """Take up to `most` of the owner's due deliveries. Each is due again in `seconds`, unless it is ended."""
    with database.write() as connection:
        ids = connection.scalars(_LONGEST_DUE, {"whose": owner, "most": most}).all()
        rows = connection.execute(_CLAIM, {"ids": ids, "seconds": seconds}).all()
    return [Delivery(job_id, url, tries, codec.decode(record)) for job_id, url, tries, record in rows]


def postpone(database: Database, delivery: Delivery, seconds: float) -> None:
    """Make the delivery due in `seconds`, unless another process has claimed it since."""
    with database.write() as connection:
        connection.execute(deliveries.update().where(_claimed(delivery)).values(due_at=Now() + seconds))


def end(database: Database, delivery: Delivery, status: Literal["delivered", "failed"]) -> None:
    """Try no more, and record the outcome in the job, if that is still there."""
    which = deliveries.c.job_id == delivery.job_id if status == "delivered" else _claimed(delivery)
    with database.write() as connection:
        if connection.execute(deliveries.delete().where(which)).rowcount:
            connection.execute(
                jobs.update().where(jobs.c.id == delivery.job_id).values(webhook_status=status)
            )


def count(database: Database) -> int:
    """How many wait to be delivered."""
    with database.read() as connection:
        return connection.execute(select(func.count()).select_from(deliveries)).scalar_one()


def _claimed(delivery: Delivery) -> ColumnElement[bool]:
    return (deliveries.c.job_id == delivery.job_id) & (deliveries.c.tries == delivery.tries)
