"""Connections and transactions, alike on SQLite and PostgreSQL."""

import sqlite3
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, Double, QueuePool, Table, exc, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from lagfilter.store.engines import WAIT_SECONDS, begin_sqlite_write, postgresql_engine, sqlite_engine

_OLDEST_SQLITE = (3, 35)  # the first with RETURNING
_LARGE_BYTES = 2**18
_LOCKED = "Another process holds a lock that this needs, and is slow or frozen."
# By PostgreSQL's SQLSTATE or SQLite's name for the error, or by how either begins.
_CAUSES = {
    ("55P03", "40P01", "SQLITE_BUSY", "SQLITE_LOCKED"): _LOCKED,
    ("57014",): "The database took too long over a statement, and stopped it.",
    ("25P03",): "This process stalled within a transaction, and the database ended it.",
    ("42P01", "42703"): "The database's tables are missing or out of date. Run `lagfilter migrate`.",
    ("42501", "3F000"): "The database does not give lagfilter's role the rights that it needs.",
    ("25006", "SQLITE_READONLY"): "The database is read-only.",
    ("53100", "SQLITE_FULL"): "The database's disk is full.",
    ("53",): "The database is out of memory or connections.",
    ("58", "SQLITE_IOERR"): "The database cannot read or write its files. Its disk may be full.",
    ("XX", "SQLITE_CORRUPT", "SQLITE_NOTADB"): "The database is damaged.",
}


class Unavailable(Exception):
    """The database cannot be used now, and the transaction was undone.

    `cause` is a sentence for any caller. The driver's `message` may name hosts, so it is for the operator.
    """

    def __init__(self, cause: str, message: str = "") -> None:
        super().__init__(cause, message)
        self.cause, self.message = cause, message

    def __str__(self) -> str:
        return f"{self.cause} ({self.message})" if self.message else self.cause


class Database:
    """A pool of connections. Do not use one after a fork: make a new one in the child process."""

    def __init__(
        self, url: str, lock_seconds: float = 5.0, on_change: Callable[[str], None] = lambda topic: None
    ) -> None:
        """Connect only when first used. Raises Unavailable if it could never be.

        On PostgreSQL a transaction waits for a lock for `lock_seconds`, and is ended if it is left idle for
        as long, which frees a frozen process's locks. `on_change` gets each topic that a committed
        transaction gave to `announce`.
        """
        self.is_sqlite = url.startswith("sqlite")
        if self.is_sqlite and sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise Unavailable(
                f"This Python has SQLite {sqlite3.sqlite_version}, and lagfilter needs 3.35 or later. "
                "Use a Python with a later one, or PostgreSQL through LAGFILTER_DATABASE_URL."
            )
        try:
            self.engine = sqlite_engine(url) if self.is_sqlite else postgresql_engine(url, lock_seconds)
        except (ValueError, exc.ArgumentError) as error:
            raise Unavailable("LAGFILTER_DATABASE_URL cannot be read.", str(error)) from None
        self.lock_seconds = lock_seconds
        self._on_change = on_change
        # SQLite makes a blocked writer sleep and retry. Waiting on a lock is quicker for our own threads.
        # Large writes have their own, or a small one would wait for all those that came before it.
        self._write_locks = {large: threading.Lock() for large in (False, True)}

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection for queries. Each statement sees what was committed before it began."""
        with _translated(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self, nbytes: int = 0) -> Iterator[Connection]:
        """A transaction, durable once the block ends and undone if it raises. Do not nest them.

        One that may write much says how much, as `nbytes`, and then gives way to small ones.
        """
        large = nbytes >= _LARGE_BYTES
        with self._as_writer(large), _translated(), self.engine.begin() as connection:
            if self.is_sqlite:
                begin_sqlite_write(connection, large)
            topics = connection.info["topics"] = set[str]()
            yield connection
        for topic in topics:
            self._on_change(topic)

    @property
    def connections_in_use(self) -> int:
        """How many of the pool's connections are in a `read` or a `write` now."""
        assert isinstance(self.engine.pool, QueuePool)
        return self.engine.pool.checkedout()

    def close(self) -> None:
        """Close the pool's connections."""
        self.engine.dispose()

    @contextmanager
    def _as_writer(self, large: bool) -> Iterator[None]:
        if self.is_sqlite and not self._write_locks[large].acquire(timeout=WAIT_SECONDS):
            raise Unavailable("Other writes have kept the database busy for too long.")
        try:
            yield
        finally:
            if self.is_sqlite:
                self._write_locks[large].release()


def lock(connection: Connection, name: str) -> None:
    """Take a lock called `name` until the transaction ends. SQLite needs none: it has a single writer."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(name.encode()))))


def allow(connection: Connection, **seconds: float) -> None:
    """Change PostgreSQL's time limits for the rest of this transaction, by their names."""
    for name, limit in seconds.items() if connection.dialect.name == "postgresql" else ():
        connection.execute(select(func.set_config(name, str(round(limit * 1000)), True)))


def announce(connection: Connection, topic: str) -> None:
    """Once this `write` has committed, tell those who wait for `topic`, such as a job's or a stream's id."""
    connection.info["topics"].add(topic)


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
        raise Unavailable("All of this process's connections to the database are in use.") from error
    except exc.InvalidRequestError as error:
        if "connection is closed" not in str(error):  # SQLAlchemy's message after new connections fail too
            raise
        raise Unavailable("The database accepts connections but does not answer.") from error
    except exc.DBAPIError as error:
        code = getattr(error.orig, "sqlstate", None) or getattr(error.orig, "sqlite_errorname", "")
        cause = next((cause for codes, cause in _CAUSES.items() if code.startswith(codes)), None)
        if cause is None and isinstance(error, exc.IntegrityError | exc.ProgrammingError | exc.DataError):
            raise
        message = str(error.orig).partition("\n")[0]
        raise Unavailable(cause or _cause_in(message), message) from error


def _cause_in(message: str) -> str:
    """The cause of an error that has no code of its own, as none has that comes while connecting."""
    if "no such table" in message or "no such column" in message:
        return _CAUSES["42P01", "42703"]
    if "too many" in message or "connection slots" in message:
        return _CAUSES["53",]
    if "authentication failed" in message or "does not exist" in message or "permission denied" in message:
        return "The database refuses lagfilter's name, password or choice of database."
    return "The database is unreachable."
