"""Time limits, the causes of outages, and a database that others use too."""

from contextlib import closing

import psycopg
import pytest
from sqlalchemy import text

from lagfilter.store import schema, upkeep
from lagfilter.store.database import Database, Unavailable, announce, lock
from tests.harness.processes import wait_until


@pytest.fixture(scope="module")
def url(postgres):
    return postgres.new_database()


def test_a_wait_for_a_lock_ends_and_names_its_cause(url):
    with closing(Database(url, 60)) as holder, closing(Database(url, 0.1)) as waiter, holder.write() as held:
        lock(held, "a name")
        with pytest.raises(Unavailable, match="holds a lock"), waiter.write() as connection:
            lock(connection, "a name")


def test_a_transaction_that_stands_still_loses_its_locks(url):
    def stall():
        with frozen.write() as held:
            lock(held, "a name")
            with waiter.write() as connection:
                lock(connection, "a name")

    with closing(Database(url, 0.3)) as frozen, closing(Database(url, 60)) as waiter:
        with pytest.raises(Unavailable, match="stalled within a transaction"):
            stall()
        with frozen.read() as connection:
            assert connection.scalar(text("SELECT 1")) == 1


def test_a_session_frozen_within_a_statement_is_ended_but_not_another_programs(url):
    with closing(Database(url)) as database:
        sessions = [psycopg.connect(url, application_name=name) for name in ("lagfilter", "another")]
        for session in sessions:
            session.pgconn.send_query(b"SELECT repeat('x', 50000000)")  # and never reads the answer
        assert upkeep.end_stalled_sessions(database) == 0
        assert wait_until(lambda: upkeep.end_stalled_sessions(database, seconds=0)) == 1
        assert sessions[1].pgconn.get_result().ntuples == 1
    for session in sessions:
        session.close()


@pytest.mark.parametrize("hosts", ["127.0.0.1:port", "127.0.0.1:port,127.0.0.1:port"])
def test_a_bad_url_is_named_and_its_password_is_not_shown(hosts):
    with pytest.raises(Unavailable, match="LAGFILTER_DATABASE_URL") as refusal:
        Database(f"postgresql://me:s3cret@{hosts}/lagfilter")
    assert "s3cret" not in str(refusal.value)


def test_only_what_was_committed_is_announced(tmp_path):
    def write(topic, statement):
        with database.write() as connection:
            announce(connection, topic)
            connection.execute(text(statement))

    heard = []
    with closing(Database(f"sqlite:///{tmp_path}/test.db", on_change=heard.append)) as database:
        with pytest.raises(Unavailable, match="lagfilter migrate"):
            write("undone", "SELECT * FROM jobs")
        write("done", "SELECT 1")
    assert heard == ["done"]


def test_another_applications_alembic_version_is_left_alone(empty_database):
    with empty_database.write() as connection:
        connection.execute(text("CREATE TABLE alembic_version (version_num VARCHAR(32) PRIMARY KEY)"))
        connection.execute(text("INSERT INTO alembic_version VALUES ('ae1027a6acf')"))
    assert not schema.is_migrated(empty_database)
    for _ in range(2):
        schema.migrate(empty_database)
    assert schema.is_migrated(empty_database)
    with empty_database.read() as connection:
        assert connection.scalars(text("SELECT * FROM alembic_version")).all() == ["ae1027a6acf"]


def test_another_applications_table_of_the_same_name_is_said_plainly(empty_database):
    with empty_database.write() as connection:
        connection.execute(text("CREATE TABLE workers (wage INTEGER)"))
    with pytest.raises(schema.TablesTaken, match="workers"):
        schema.migrate(empty_database)
    assert schema.current_revision(empty_database) is None
