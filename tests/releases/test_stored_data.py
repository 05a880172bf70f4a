"""What a release stored opens, whole, in this one. Each folder here is a release's record: see record.py."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.harness.backends import Redis
from tests.harness.cluster import Cluster
from tests.harness.server import Server
from tests.releases import dump
from tests.releases.answers import API_KEYS, ask, differences

RELEASES = ["6064eca"]
# Of work done after the upgrade, these may differ: when it was done, and what the solver says about it.
MAY_CHANGE = {"started_at", "finished_at", "updated_at", "warnings", "error_estimate"}


@pytest.fixture(params=RELEASES)
def record(request):
    return Path(__file__).with_name(request.param)


@pytest.fixture(params=["sqlite", "sqlite, replaying each stream's log", "postgresql"])
def upgraded(request, record, tmp_path):
    """Today's service on the release's database, upgraded as docs/deployment.md says."""
    with ExitStack() as stack:
        if request.param == "postgresql":
            url = request.getfixturevalue("postgres").new_database()
            dump.load_postgresql(record, url)
            cluster = Cluster(tmp_path, url, stack.enter_context(Redis(tmp_path)).url, concurrency=1)
            cluster.migrate()
            stack.enter_context(cluster.process("worker"))
            server = cluster.api()
        else:
            server = Server(tmp_path, api_keys=API_KEYS, concurrency=1)
            without = ["stream_checkpoints"] if "replaying" in request.param else []
            dump.load_sqlite(record, server.data_dir / "lagfilter.db", without)
        stack.enter_context(server).wait_for()
        yield server


def assert_same_answers(server, path, at_least, **comparison):
    exchanges = dump.read_lines(path)
    assert len(exchanges) >= at_least
    for line, exchange in enumerate(exchanges, 1):
        found = list(differences(ask(server, exchange["request"]), exchange["answer"], **comparison))
        assert not found, f"{path.name}, line {line}: {found}"


def test_all_that_was_stored_reads_the_same_and_unfinished_work_goes_on(upgraded, record):
    # Jobs, results in each format, grids, events, and repeats of requests with an idempotency key.
    assert_same_answers(upgraded, record / "stored.jsonl", at_least=95)
    # The jobs that were waiting, and each stream's forecast, next updates and resumed events.
    assert_same_answers(upgraded, record / "continued.jsonl", at_least=20, tolerance=1e-9, ignored=MAY_CHANGE)


def test_the_record_holds_every_kind_of_job_and_updates_after_each_checkpoint(record):
    rows = dump.read_lines(record / "rows.jsonl")
    statuses = {row["status"] for table, row in rows if table == "jobs"}
    assert statuses == {"queued", "running", "succeeded", "failed", "cancelled"}
    entries = Counter(row["stream_id"] for table, row in rows if table == "stream_log")
    saved = {row["stream_id"]: row["sequence"] for table, row in rows if table == "stream_checkpoints"}
    assert len(entries) >= 3
    assert all(0 < saved[stream] < count - 1 for stream, count in entries.items())


def test_a_lost_field_or_row_or_a_changed_digit_is_noticed():
    then = {"mean": [0.5, 1.0], "error": None}
    assert not list(differences(then | {"new": 1}, then))
    for now in ({"mean": [0.5, 1.0]}, then | {"mean": [0.5]}, then | {"mean": [0.5, 1 + 3e-16]}):
        assert list(differences(now, then))
