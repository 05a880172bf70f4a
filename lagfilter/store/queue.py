"""Which job runs next.

The turn goes to the owner with the fewest running jobs, and among equals to the one that has waited longest
for a turn. That owner's oldest job runs. So a long queue of one owner never stands before another's job.
"""

from sqlalchemy import ColumnElement, ScalarSelect, bindparam, func, select

from lagfilter.store.attempts import Attempt
from lagfilter.store.database import Database, Now, lock, upsert
from lagfilter.store.job_tables import jobs, turns


def _running(owner: ColumnElement[str]) -> ScalarSelect[int]:
    other = jobs.alias()
    return select(func.count()).where(other.c.status == "running", other.c.owner == owner).scalar_subquery()


# The owners with queued jobs. Each is found from the one before by one look into the index, so the cost does
# not grow with the length of the queue, as that of DISTINCT would.
_FIRST_OWNER = select(func.min(jobs.c.owner).label("owner")).where(jobs.c.status == "queued")
_owners = _FIRST_OWNER.cte("owners", recursive=True)
_owners = _owners.union_all(
    select(_FIRST_OWNER.where(jobs.c.owner > _owners.c.owner).scalar_subquery()).where(
        _owners.c.owner.is_not(None)
    )
)
_IN_TURN = (
    select(_owners.c.owner, _running(_owners.c.owner).label("running"))
    .outerjoin(turns, turns.c.owner == _owners.c.owner)
    .where(_owners.c.owner.is_not(None))
    .order_by("running", func.coalesce(turns.c.number, 0))
)
_OLDEST = (
    select(jobs.c.id)
    .where(jobs.c.status == "queued", jobs.c.owner == bindparam("whose"))
    .order_by(jobs.c.created_at)
    .limit(1)
    .with_for_update(skip_locked=True)
    .correlate(None)
    .scalar_subquery()
)
_CLAIM = (
    jobs.update()
    .where(jobs.c.id == _OLDEST)
    .values(
        status="running",
        attempts=jobs.c.attempts + 1,
        lease_until=Now() + bindparam("lease"),
        started_at=func.coalesce(jobs.c.started_at, Now()),
    )
    .returning(jobs.c.id, jobs.c.attempts, jobs.c.rows_written)
)
_RUNNING = select(_running(bindparam("whose")))
_NEXT_TURN = select(func.coalesce(func.max(turns.alias().c.number), 0) + 1).scalar_subquery()
_TAKE_TURN = turns.update().where(turns.c.owner == bindparam("whose")).values(number=_NEXT_TURN)


def claim(database: Database, lease_seconds: float, max_running: int | None = None) -> Attempt | None:
    """Take the next job, if any is queued whose owner has fewer than `max_running` running."""
    with database.read() as connection:
        owners = connection.execute(_IN_TURN).all()
    for owner, running in owners:
        if max_running is not None and running >= max_running:
            break
        if attempt := _claim_of(database, owner, lease_seconds, max_running):
            return attempt
    return None


def _claim_of(
    database: Database, owner: str, lease_seconds: float, max_running: int | None
) -> Attempt | None:
    whose = {"whose": owner}
    with database.write() as connection:
        if max_running is not None:
            lock(connection, f"running jobs of {owner}")
            if connection.execute(_RUNNING, whose).scalar_one() >= max_running:
                return None
        row = connection.execute(_CLAIM, {"lease": lease_seconds, **whose}).first()
        if row is None:
            return None
        if not connection.execute(_TAKE_TURN, whose).rowcount:
            first_turn = upsert(connection, turns).values(owner=owner, number=_NEXT_TURN)
            connection.execute(first_turn.on_conflict_do_nothing())
    return Attempt(database, lease_seconds, *row)
