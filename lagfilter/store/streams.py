"""What the API does with streams: open, find, list and delete them."""

import re
import uuid
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, func, select, tuple_

from lagfilter.store import codec
from lagfilter.store.database import Database, Now, announce, lock
from lagfilter.store.jobs import KeyReused
from lagfilter.store.stream_tables import stream_log, streams

CLEARED_AT_ONCE = 2000  # log entries in one transaction; on SQLite other writers wait for it


class NoSuchStream(LookupError):
    """The stream never existed, has been deleted, or belongs to another owner."""


class TooManyStreams(Exception):
    """The owner has as many open streams as is allowed."""


@dataclass(frozen=True)
class StreamRecord:
    """A stream's row in the database, with the number and time of its last log entry."""

    id: str
    created_at: float
    sequence: int  # of the last entry in its log
    first_sequence: int  # of the oldest update in its log, or 1 before there is any
    updated_at: float
    description: dict[str, Any]


@dataclass(frozen=True)
class Opening:
    """The owner, idempotency key and hash of a request to open a stream. They identify a repeat of it."""

    owner: str
    key: str | None
    fingerprint: str


LAST_SEQUENCE = (
    select(func.max(stream_log.c.sequence))
    .where(stream_log.c.stream_id == streams.c.id)
    .correlate(streams)
    .scalar_subquery()
)
_last = stream_log.alias("last")
_UPDATED_AT = (
    select(_last.c.accepted_at)
    .where(_last.c.stream_id == streams.c.id)
    .order_by(_last.c.sequence.desc())
    .limit(1)
    .scalar_subquery()
)
_STREAMS = select(
    streams.c.id,
    streams.c.created_at,
    LAST_SEQUENCE,
    streams.c.first_sequence,
    _UPDATED_AT,
    streams.c.description,
)


def _stream(row: Row[str, float, int, int, float, bytes]) -> StreamRecord:
    stream_id, created_at, sequence, first, updated_at, description = row
    return StreamRecord(stream_id, created_at, sequence, first, updated_at, codec.decode(description))


def check_id(stream_id: str) -> None:
    """Raise NoSuchStream for a malformed id. It could hold a NUL, which PostgreSQL refuses in a query."""
    if not re.fullmatch(r"[0-9a-f]{32}", stream_id):
        raise NoSuchStream(stream_id)


def opened_before(database: Database, opening: Opening, max_open: int) -> str | None:
    """The id of the stream that this idempotency key opened before, or None.

    Raises KeyReused or TooManyStreams as `create` would, so a caller can check before building a filter.
    """
    with database.read() as connection:
        return _opened_before(connection, opening, max_open)


def _opened_before(connection: Connection, opening: Opening, max_open: int) -> str | None:
    mine = streams.c.owner == opening.owner
    # Count before looking up the key. If a concurrent copy of this request has just used up the limit, the
    # look-up then finds its stream, and this one is not refused.
    full = connection.execute(select(func.count()).where(mine)).scalar_one() >= max_open
    if opening.key is not None:
        query = select(streams.c.id, streams.c.fingerprint).where(
            mine, streams.c.idempotency_key == opening.key
        )
        if earlier := connection.execute(query).first():
            if earlier.fingerprint != opening.fingerprint:
                raise KeyReused(earlier.id)
            return str(earlier.id)
    if full:
        raise TooManyStreams
    return None


def create(
    database: Database, opening: Opening, max_open: int, description: Any, request: bytes, answer: bytes
) -> str:
    """Store a new stream with its first log entry. Returns its id, or that of the key's earlier stream."""
    stream_id = uuid.uuid4().hex
    with database.write() as connection:
        lock(connection, f"streams of {opening.owner}")
        if earlier := _opened_before(connection, opening, max_open):
            return earlier
        values = {
            "id": stream_id,
            "owner": opening.owner,
            "description": codec.encode(description),
            "idempotency_key": opening.key,
            "fingerprint": opening.fingerprint,
        }
        now = connection.scalar(
            streams.insert().values(created_at=Now()).returning(streams.c.created_at), values
        )
        first = {
            "stream_id": stream_id,
            "sequence": 0,
            "accepted_at": now,
            "request": request,
            "answer": answer,
        }
        connection.execute(stream_log.insert(), first)
    return stream_id


def find(database: Database, owner: str, stream_id: str) -> StreamRecord:
    """The owner's stream with this id. Raises NoSuchStream."""
    check_id(stream_id)
    with database.read() as connection:
        row = connection.execute(_STREAMS.where(streams.c.id == stream_id, streams.c.owner == owner)).first()
    if row is None:
        raise NoSuchStream(stream_id)
    return _stream(row)


def newest(
    database: Database, owner: str, before: tuple[float, str] | None, limit: int
) -> list[StreamRecord]:
    """Up to `limit` of the owner's streams, newest first, older than the (created_at, id) `before`."""
    query = _STREAMS.where(streams.c.owner == owner).order_by(
        streams.c.created_at.desc(), streams.c.id.desc()
    )
    if before is not None:
        query = query.where(tuple_(streams.c.created_at, streams.c.id) < before)
    with database.read() as connection:
        return [_stream(row) for row in connection.execute(query.limit(limit))]


def count_open(database: Database) -> dict[str, int]:
    """How many streams each owner has."""
    query = (
        select(streams.c.owner, func.count()).where(streams.c.owner.is_not(None)).group_by(streams.c.owner)
    )
    with database.read() as connection:
        return {row[0]: row[1] for row in connection.execute(query)}


def delete(database: Database, stream_id: str) -> None:
    """Hide the stream at once and delete its log. `clear_deleted` finishes the work if the log is long."""
    with database.write() as connection:
        lock(connection, f"stream {stream_id}")
        connection.execute(streams.update().where(streams.c.id == stream_id).values(owner=None))
        announce(connection, stream_id)
        _clear(connection, stream_id)


def clear_deleted(database: Database) -> bool:
    """Delete one more batch of a deleted stream's log. Returns False if none is left."""
    with database.read() as connection:
        stream_id = connection.scalar(select(streams.c.id).where(streams.c.owner.is_(None)).limit(1))
    if stream_id is not None:
        delete(database, stream_id)
    return stream_id is not None


def _clear(connection: Connection, stream_id: str) -> None:
    this = streams.c.id == stream_id
    last = connection.scalar(select(LAST_SEQUENCE).select_from(streams).where(this)) or 0
    if last < CLEARED_AT_ONCE:
        connection.execute(streams.delete().where(this))
    else:
        last_entries = stream_log.c.sequence > last - CLEARED_AT_ONCE
        connection.execute(stream_log.delete().where(stream_log.c.stream_id == stream_id, last_entries))
