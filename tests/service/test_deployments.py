"""Databases, brokers and environments as sites really have them."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice

import psycopg
import pytest
from lagfilter_client import Client

from lagfilter.settings import Settings
from lagfilter.store import schema
from lagfilter.store.database import Database
from lagfilter.worker.notifier import Notifier
from tests.harness.backends import PgBouncer, Redis
from tests.harness.cluster import Cluster
from tests.harness.jobs import assert_same_result, small_job, undisturbed
from tests.harness.processes import environment, lagfilter


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis"), tls=True) as running:
        yield running


def refusal(ended):
    assert (ended.returncode, "Traceback" in ended.stderr) == (1, False), ended.stderr
    return ended.stderr


def test_behind_pgbouncer_with_odd_defaults_and_redis_over_tls_until_the_schema_is_newer(
    postgres, redis, tmp_path, monkeypatch
):
    direct = postgres.new_database(extra_float_digits=0, default_transaction_isolation="repeatable read")
    monkeypatch.setenv("CELERY_BROKER_URL", f"{redis.url[:-1]}9")
    broker = f"rediss://127.0.0.1:{redis.tls_port}/3?ssl_ca_certs={redis.certificate}&socket_keepalive=true"
    with ExitStack() as stack:
        bouncer = stack.enter_context(PgBouncer(postgres))
        down = stack.enter_context(socket.socket())
        down.bind(("127.0.0.1", 0))
        hosts = f"127.0.0.1:{down.getsockname()[1]},127.0.0.1:{bouncer.port}"
        url = direct.replace(f"127.0.0.1:{postgres.port}", hosts)
        with closing(Database(url)) as database:
            schema.migrate(database)
        cluster = Cluster(tmp_path, url, broker, concurrency=2, lease_seconds=2, lock_seconds=30)
        worker = stack.enter_context(cluster.process("worker"))
        api = stack.enter_context(cluster.api())
        api.wait_for()
        client = stack.enter_context(Client(api.url, key="first-key", retry_for=0))

        jobs = [client.submit(small_job()) for _ in range(12)]  # psycopg would prepare the sixth's statements
        expected = undisturbed(small_job())
        for job in jobs:
            assert_same_result(vars(job.result()), expected)
        assert api.http.get(f"/v1/jobs/{jobs[0].id}/grids").status_code == 200
        assert [job["id"] for job in islice(client._listed("jobs", limit=1), 20)] == [
            job.id for job in jobs[::-1]
        ]
        assert redis.client.pubsub_channels() == [b"lagfilter.3"]
        assert list(redis.client.info("keyspace")) == ["db3"]

        with psycopg.connect(direct) as connection:
            connection.execute("UPDATE alembic_version SET version_num = '9999'")
        starting = partial(lagfilter, database_url=direct, broker_url=redis.url)
        with ThreadPoolExecutor() as pool:
            for ended in [pool.submit(starting, "serve", "--port", 0), pool.submit(starting, "worker")]:
                assert "revision 9999" in refusal(ended.result())
        for process in (api, worker):
            assert process.popen.wait(60) == 1
            assert "revision 9999" in process.log()


@pytest.mark.parametrize(
    ("host", "query", "accepted"),
    [
        ("127.0.0.1", "", False),
        ("127.0.0.1", "ssl_ca_certs={}", True),
        ("localhost", "ssl_ca_certs={}", False),
        ("localhost", "ssl_cert_reqs=CERT_NONE", True),
    ],
)
def test_rediss_verifies_the_certificate_and_its_name_unless_told_not_to(redis, host, query, accepted):
    url = f"rediss://{host}:{redis.tls_port}/0?db=3&{query.format(redis.certificate)}"
    assert Notifier(Settings(broker_url=url)).broker_answers() == accepted


def test_migrate_says_plainly_what_is_wrong(postgres, redis):
    url = postgres.new_database()
    with psycopg.connect(url) as connection:
        connection.execute("CREATE ROLE without_rights LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    said = refusal(
        lagfilter("migrate", database_url=url.replace("lagfilter@", "without_rights@"), broker_url=redis.url)
    )
    assert "rights that it needs" in said
    said = refusal(lagfilter("migrate", database_url=url, broker_url=f"{redis.url}?socket_keepaliev=1"))
    assert "'socket_keepaliev' is not known" in said


def test_an_old_sqlite_is_refused_at_the_start(tmp_path):
    program = "import sqlite3; sqlite3.sqlite_version_info = 3, 34, 1; from lagfilter.cli import main; main()"
    command = [sys.executable, "-c", program, "serve", "--port", "0", "--data-dir", tmp_path]
    assert "3.35 or later" in refusal(
        subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=60)
    )
