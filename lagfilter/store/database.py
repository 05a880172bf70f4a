"""Connections and transactions, alike on SQLite and PostgreSQL."""

import selectors
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import (
    URL,
    Connection,
    Double,
    Engine,
    Table,
    create_engine,
    event,
    exc,
    func,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

_WAIT_SECONDS = 10  # seconds to wait for a connection or for SQLite's write lock
_ANSWER_SECONDS = 3  # seconds after which PostgreSQL counts as unreachable
_NO_SUCH_TABLE_OR_COLUMN = ("42P01", "42703")


class Unavailable(Exception):
    """The database is unreachable, full, read-only or not migrated. The transaction was undone."""


class Database:
    """A pool of connections. Do not use one after a fork: make a new one in the child process."""

    def __init__(self, url: str, *, idle_seconds: float | None = None) -> None:
        """PostgreSQL ends a transaction left idle for `idle_seconds`, freeing a frozen process's locks."""
        self.is_sqlite = url.startswith("sqlite")
        self.engine = _sqlite(url) if self.is_sqlite else _postgresql(url, idle_seconds)
        # SQLite makes a blocked writer sleep and retry. Waiting on a lock is quicker for our own threads.
        self._write_lock = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection for queries. Each statement sees what was committed before it began."""
        with _translated(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction, durable once the block ends and undone if it raises. Do not nest them."""
        if not self.is_sqlite:
            with _translated(), self.engine.begin() as connection:
                yield connection
            return
        if not self._write_lock.acquire(timeout=_WAIT_SECONDS):
            raise Unavailable("database is locked")
        try:
            with _translated(), self.engine.begin() as connection:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
        finally:
            self._write_lock.release()

    def close(self) -> None:
        """Close the pool's connections."""
        self.engine.dispose()


def lock(connection: Connection, name: str) -> None:
    """Take a lock called `name` until the transaction ends. SQLite needs none: it has a single writer."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(name.encode()))))


def upsert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An insert into `table` in the connection's dialect, so that it has the `on_conflict_…` methods."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


class Now(FunctionElement[float]):
    """Seconds since 1970 by the database's clock, the one clock that all hosts share."""

    type = Double()
    inherit_cache = True


@compiles(Now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(Now, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "date_part('epoch', statement_timestamp())"


@contextmanager
def _translated() -> Iterator[None]:
    """Raise Unavailable in place of the errors that mean that the database cannot be used now."""
    try:
        yield
    except exc.TimeoutError as error:
        raise Unavailable("all connections are in use") from error
    except exc.InvalidRequestError as error:
        if "connection is closed" not in str(error):  # SQLAlchemy's message after `_ping` keeps failing
            raise
        raise Unavailable("it accepts connections but does not answer") from error
    except exc.DBAPIError as error:
        if getattr(error.orig, "sqlstate", None) in _NO_SUCH_TABLE_OR_COLUMN:
            raise Unavailable("its tables are missing or out of date; run `lagfilter migrate`") from error
        if isinstance(error, exc.IntegrityError | exc.ProgrammingError | exc.DataError):
            raise
        raise Unavailable(str(error.orig).partition("\n")[0]) from error


def _sqlite(url: str) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=url.removeprefix("sqlite:///")),
        connect_args={"timeout": _WAIT_SECONDS, "isolation_level": None},
        pool_size=16,
        max_overflow=-1,
        pool_use_lifo=True,
        hide_parameters=True,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        for pragma in (
            "journal_mode=WAL",
            "synchronous=FULL",
            "foreign_keys=ON",
            "journal_size_limit=33554432",
        ):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgresql(url: str, idle_seconds: float | None) -> Engine:
    defaults = {"connect_timeout": str(_ANSWER_SECONDS), "keepalives_idle": "10", "tcp_user_timeout": "15000"}
    parsed = make_url(url).set(drivername="postgresql+psycopg")
    engine = create_engine(
        parsed.set(query={**defaults, **parsed.query}),
        pool_size=10,
        max_overflow=10,
        pool_timeout=_WAIT_SECONDS,
        hide_parameters=True,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        if idle_seconds is not None:
            connection.execute(f"SET idle_in_transaction_session_timeout = {round(idle_seconds * 1000)}")
            connection.commit()

    event.listen(engine, "checkout", _ping)
    return engine


def _ping(connection: Any, *_: Any) -> None:
    """Replace a connection that is dead. SQLAlchemy's own check would wait for ever on a frozen server."""
    wire = connection.pgconn
    try:
        wire.send_query(b"")
        with selectors.PollSelector() as selector:
            selector.register(wire.socket, selectors.EVENT_READ)
            while True:
                if wire.is_busy():
                    if not selector.select(_ANSWER_SECONDS):
                        raise exc.InvalidatePoolError("no answer")
                    wire.consume_input()
                elif wire.get_result() is None:
                    return
    except connection.OperationalError as error:
        raise exc.InvalidatePoolError(str(error)) from error
