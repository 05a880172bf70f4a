"""How connections to SQLite and to PostgreSQL are made and set up."""

import selectors
import sqlite3
import time
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

WAIT_SECONDS = 10  # for a connection, or for SQLite's write lock
STATEMENT_SECONDS = 60  # for one statement on PostgreSQL. The longest delete a gigabyte of results.
POSTGRESQL_CONNECTIONS = 20
_RETRY_SECONDS = 0.0005  # for SQLite's write lock
_ANSWER_SECONDS = 3  # after which PostgreSQL counts as unreachable
_DEFAULTS = {
    "connect_timeout": str(_ANSWER_SECONDS),
    "keepalives_idle": "10",
    "tcp_user_timeout": "15000",
    "fallback_application_name": "lagfilter",
}


def sqlite_engine(url: str) -> Engine:
    """A pool of connections to the file, with as many as are asked for."""
    engine = create_engine(
        URL.create("sqlite", database=url.removeprefix("sqlite:///")),
        connect_args={"timeout": WAIT_SECONDS, "isolation_level": None},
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


def begin_sqlite_write(connection: Connection, large: bool) -> None:
    """Take the write lock. A `large` write begins late and tries seldom, so that a small one goes first.

    SQLite's own pauses grow to 100 ms, so busy workers would keep an update waiting for far longer than any
    of them holds the lock.
    """
    driver: Any = connection.connection.driver_connection
    if large:
        time.sleep(2 * _RETRY_SECONDS)
    until = time.monotonic() + WAIT_SECONDS
    driver.execute("PRAGMA busy_timeout = 0")
    try:
        while time.monotonic() < until:
            try:
                driver.execute("BEGIN IMMEDIATE")
                return
            except sqlite3.Error as error:
                if not error.sqlite_errorname.startswith("SQLITE_BUSY"):
                    break
            time.sleep(_RETRY_SECONDS * (10 if large else 1))
        connection.exec_driver_sql("BEGIN IMMEDIATE")  # a last try, which raises as other statements do
    finally:
        driver.execute(f"PRAGMA busy_timeout = {WAIT_SECONDS * 1000}")


def postgresql_engine(url: str, lock_seconds: float) -> Engine:
    """A pool whose connections are handed out inside a transaction. Raises ValueError for a bad URL.

    Nothing is kept in a session, neither settings nor prepared statements, because PgBouncer may run each
    transaction in another one. Nor does anything depend on the server's defaults.
    """
    engine = create_engine(
        _parsed(url),
        connect_args={"prepare_threshold": None},
        pool_size=POSTGRESQL_CONNECTIONS // 2,
        max_overflow=POSTGRESQL_CONNECTIONS // 2,
        pool_timeout=WAIT_SECONDS,
        hide_parameters=True,
    )
    milliseconds = round(lock_seconds * 1000)
    opening = (
        "BEGIN ISOLATION LEVEL READ COMMITTED;"
        "SET LOCAL extra_float_digits = 3;"  # times must come back with all their digits: cursors hold them
        f"SET LOCAL statement_timeout = {max(STATEMENT_SECONDS * 1000, 2 * milliseconds)};"
        f"SET LOCAL lock_timeout = {milliseconds};"
        f"SET LOCAL idle_in_transaction_session_timeout = {milliseconds}"
    ).encode()
    event.listen(engine, "checkout", lambda connection, *_: _begin(connection, opening))
    return engine


def _parsed(url: str) -> URL:
    rest = url.partition("://")[2]
    try:
        if "," in rest.partition("?")[0].rpartition("@")[2].partition("/")[0]:
            parsed = _with_several_hosts(f"postgresql://{rest}")
        else:
            parsed = make_url(url)
    except Exception:  # each parser has errors of its own, and they may quote the password
        raise ValueError("expected postgresql://USER:PASSWORD@HOST:PORT,HOST:PORT/DATABASE") from None
    return parsed.set(drivername="postgresql+psycopg", query={**_DEFAULTS, **parsed.query})


def _with_several_hosts(url: str) -> URL:
    """SQLAlchemy cannot read libpq's HOST:PORT,HOST:PORT, but takes the same lists as parameters."""
    from psycopg.conninfo import conninfo_to_dict

    given = {name: str(value) for name, value in conninfo_to_dict(url).items()}
    hosts, ports = given["host"].split(","), given.get("port", "").split(",")
    ports = ports * len(hosts) if len(ports) == 1 else ports
    given["port"] = ",".join(str(int(port or 5432)) for port in ports)
    return URL.create("postgresql", query={"target_session_attrs": "read-write", **given})


def _begin(connection: Any, opening: bytes) -> None:
    """Send `opening`, and have the pool replace a connection that does not answer.

    This takes the place of psycopg's BEGIN, and of SQLAlchemy's check on a connection, which would wait for
    ever on a frozen server.
    """
    wire = connection.pgconn
    try:
        wire.send_query(opening)
        with selectors.PollSelector() as selector:
            selector.register(wire.socket, selectors.EVENT_READ)
            while True:
                if wire.is_busy():
                    if not selector.select(_ANSWER_SECONDS):
                        raise exc.InvalidatePoolError("no answer")
                    wire.consume_input()
                elif (result := wire.get_result()) is None:
                    return
                elif result.error_message:
                    raise exc.InvalidatePoolError(result.error_message.decode(errors="replace"))
    except connection.OperationalError as error:
        raise exc.InvalidatePoolError(str(error)) from error
