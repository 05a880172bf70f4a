"""One stream's log of accepted requests and their answers, and its checkpoint."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, bindparam, exc, exists, func, select

from lagfilter.store.database import Database, Now, allow, announce, lock, upsert
from lagfilter.store.stream_tables import stream_checkpoints, stream_log, streams
from lagfilter.store.streams import LAST_SEQUENCE, NoSuchStream, check_id

_PAGE_ENTRIES = 256
_PAGE_BYTES = 2**18
_THIS = stream_log.c.stream_id == bindparam("id")
_KEYED = select(stream_log.c.sequence).where(_THIS, stream_log.c.idempotency_key == bindparam("key"))
_POSITION = select(LAST_SEQUENCE, _KEYED.scalar_subquery()).where(
    streams.c.id == bindparam("id"), streams.c.owner == bindparam("owner")
)
_FIRST = select(streams.c.first_sequence).where(streams.c.id == bindparam("id"), streams.c.owner.is_not(None))
_before = stream_log.alias("before")
_FOLLOWS = exists().where(_before.c.stream_id == bindparam("id"), _before.c.sequence == bindparam("previous"))
_APPEND = stream_log.insert().values(accepted_at=Now()).returning(_FIRST.where(_FOLLOWS).scalar_subquery())


class Overtaken(Exception):
    """The log is not as it was last read: it has been extended, deleted or restored from a backup."""


class Trimmed(LookupError):
    """The entries asked for were older than the retention, and have been removed."""


@dataclass(frozen=True)
class Log:
    """One stream's log. Entry 0 opened the stream, and each later entry is an accepted update."""

    database: Database
    owner: str
    stream_id: str
    _held: Connection | None = None

    def position(self, key: str | None = None) -> tuple[int, int | None]:
        """The last entry's number, and that of the entry with this idempotency key, if there is one.

        Raises NoSuchStream unless the stream exists and is this owner's.
        """
        check_id(self.stream_id)
        with self._read() as connection:
            row = connection.execute(
                _POSITION, {"id": self.stream_id, "owner": self.owner, "key": key}
            ).first()
        if row is None:
            raise NoSuchStream(self.stream_id)
        return row[0], row[1]

    def append(self, sequence: int, request: bytes, answer: bytes, key: str | None) -> None:
        """Add entry number `sequence`. Raises Overtaken unless that is the next, and its key is new."""
        entry = {"sequence": sequence, "request": request, "answer": answer, "idempotency_key": key}
        try:
            with self._write(len(request) + len(answer)) as connection:
                where = {"id": self.stream_id, "stream_id": self.stream_id, "previous": sequence - 1}
                first = connection.scalar(_APPEND, where | entry)
                # The primary key does not refuse a number that was used and has been trimmed since.
                if first is None or sequence < first:
                    raise Overtaken
                announce(connection, self.stream_id)
        except exc.IntegrityError:
            raise Overtaken from None

    @contextmanager
    def exclusive(self, work_seconds: float = 0.0) -> Iterator["Log"]:
        """The same log, which nobody else can change until the block ends and commits.

        The block may compute for `work_seconds` before the database begins to take this process for frozen.
        """
        with self._write() as connection:
            if work_seconds:
                allow(
                    connection, idle_in_transaction_session_timeout=self.database.lock_seconds + work_seconds
                )
            yield replace(self, _held=connection)

    def requests(self, wanted: range) -> list[bytes]:
        """The encoded requests of the first entries of `wanted`: as many as fit a page, at least one."""
        return self._page(stream_log.c.request, wanted)

    def answers(self, wanted: range) -> list[bytes]:
        """The JSON answers of the first entries of `wanted`: as many as fit a page, at least one."""
        return self._page(stream_log.c.answer, wanted)

    def request(self, sequence: int) -> bytes:
        """The encoded request of one entry."""
        return self.requests(range(sequence, sequence + 1))[0]

    def answer(self, sequence: int) -> bytes:
        """The JSON answer of one entry."""
        return self.answers(range(sequence, sequence + 1))[0]

    def checkpoint_bytes(self, after: int) -> int:
        """The size of what `checkpoint` would return, or 0 for None."""
        columns = stream_checkpoints.c
        query = select(func.length(columns.data)).where(columns.stream_id == self.stream_id)
        with self._read() as connection:
            return connection.scalar(query.where(columns.sequence > after)) or 0

    def checkpoint(self, after: int) -> tuple[int, bytes] | None:
        """The checkpoint as (number of the last entry it covers, data), if that number is above `after`."""
        columns = stream_checkpoints.c
        query = select(columns.sequence, columns.data).where(columns.stream_id == self.stream_id)
        with self._read() as connection:
            row = connection.execute(query.where(columns.sequence > after)).first()
        return None if row is None else (row.sequence, row.data)

    def save_checkpoint(self, sequence: int, data: bytes) -> None:
        """Store a checkpoint of the state after entry `sequence`, unless a later one is stored."""
        with self._write(len(data)) as connection:
            replace(self, _held=connection).position()
            insert = upsert(connection, stream_checkpoints)
            replacing = insert.on_conflict_do_update(
                index_elements=["stream_id"],
                set_={"sequence": insert.excluded.sequence, "data": insert.excluded.data},
                where=stream_checkpoints.c.sequence <= insert.excluded.sequence,
            )
            connection.execute(replacing, {"stream_id": self.stream_id, "sequence": sequence, "data": data})

    def _page(self, column: Column[bytes], wanted: range) -> list[bytes]:
        def read(what: ColumnElement[Any], numbers: range) -> list[Any]:
            query = (
                select(what).where(_THIS, stream_log.c.sequence.in_(numbers)).order_by(stream_log.c.sequence)
            )
            found = list(connection.scalars(query, {"id": self.stream_id}))
            if len(found) < len(numbers):
                trimmed = numbers[0] < (connection.scalar(_FIRST, {"id": self.stream_id}) or 0)
                raise Trimmed if trimmed else NoSuchStream(self.stream_id)
            return found

        wanted = wanted[:_PAGE_ENTRIES]
        with self._read() as connection:
            if len(wanted) > 1:
                totals = accumulate(read(func.length(column), wanted))
                wanted = wanted[: max(1, sum(total <= _PAGE_BYTES for total in totals))]
            return read(column, wanted)

    def _read(self) -> AbstractContextManager[Connection]:
        return self.database.read() if self._held is None else nullcontext(self._held)

    @contextmanager
    def _write(self, nbytes: int = 0) -> Iterator[Connection]:
        if self._held is not None:
            yield self._held
            return
        with self.database.write(nbytes) as connection:
            lock(connection, f"stream {self.stream_id}")
            yield connection
