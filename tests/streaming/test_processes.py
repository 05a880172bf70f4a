"""Two API processes on one database, SQLite or PostgreSQL."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count, islice

import httpx
import pytest

from lagfilter.settings import Settings
from lagfilter.store import schema
from lagfilter.store.database import Database
from lagfilter.worker.announcements import Announcements
from tests.harness.backends import Redis
from tests.harness.processes import wait_until
from tests.harness.server import Server
from tests.service.checks import problem
from tests.streaming.support import (
    CONSTANT,
    DELAYED,
    apply,
    assert_has_seen,
    latest,
    open_stream,
    post,
    row,
    subscribe,
)

MOST_OPEN = 12


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def pair(request, tmp_path_factory):
    """The second lets streams go soon, and holds only one at a time."""
    folder = tmp_path_factory.mktemp("pair")
    settings = {
        "api_keys": "first:first-key,second:second-key",
        "max_open_streams": MOST_OPEN,
        "concurrency": 1,
    }
    with ExitStack() as stack:
        if request.param == "postgresql":
            url = request.getfixturevalue("postgres").new_database()
            database = Database(url)
            schema.migrate(database)
            database.close()
            settings |= {"database_url": url, "broker_url": stack.enter_context(Redis(folder)).url}
        forgetful = {"stream_idle_seconds": 0.4, "stream_cache_bytes": 1}
        servers = [Server(folder, wait=False, **settings | more) for more in ({}, forgetful)]
        with ThreadPoolExecutor() as pool:
            list(pool.map(stack.enter_context, servers))
        yield servers


def test_concurrent_updates_are_applied_one_after_the_other(pair):
    path = open_stream(pair[0], max_lateness=1000)
    with subscribe(pair[1], path) as events, ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda k: apply(pair[k % 2], path, row(k, float(k))), range(64)))
        in_order = sorted(enumerate(answers), key=lambda pair: pair[1]["sequence"])
        assert [event.data for event in islice(events, 64)] == [answer for _, answer in in_order]
    for sequence, (_, answer) in enumerate(in_order, 1):
        assert answer["sequence"] == sequence
        assert_has_seen(answer, [value for value, _ in in_order[:sequence]])


def test_a_busy_process_does_not_starve_the_other(pair):
    path, done = open_stream(pair[0]), threading.Event()

    def keep_busy():
        while not done.is_set():
            apply(pair[0], path, {})

    with ThreadPoolExecutor(3) as pool:
        busy = [pool.submit(keep_busy) for _ in range(3)]
        try:
            answers = [apply(pair[1], path, row(time)) for time in range(10)]
        finally:
            done.set()
    assert [future.exception() for future in busy] == [None] * 3
    assert_has_seen(answers[-1], [1] * 10)


def test_concurrent_repeats_of_a_key_are_applied_once(pair):
    path = open_stream(pair[0])
    with ThreadPoolExecutor(6) as pool:
        for time in range(1, 11):
            repeats = [pool.submit(apply, server, path, row(time), f"key {time}") for server in pair * 3]
            assert [repeat.result()["sequence"] for repeat in repeats] == [time] * 6
    assert_has_seen(latest(pair[1], path), [1] * 10)


def test_each_process_sees_what_the_other_did(pair):
    first, second = pair
    path = open_stream(first)
    with subscribe(first, path) as events:
        assert apply(second, path, row(5, 2.0)) == next(events).data
        assert_has_seen(latest(first, path, at=6), [2])
        apply(second, path, {"time": 9})
        problem(post(first, path, row(7)), 422)
        second.http.delete(path)
        assert list(events)[-1].name == "deleted"
    problem(post(first, path, row(10)), 404)
    problem(first.http.get("/v1/streams/%00"), 404)


def test_a_change_is_announced_to_the_other_process(pair):
    path, heard = open_stream(pair[0]), []
    listener = Announcements(
        Settings(data_dir=pair[0].data_dir, broker_url=pair[0].options["env"].get("LAGFILTER_BROKER_URL"))
    )
    listener.listen(heard.append)
    wait_until(lambda: listener.hearing)
    apply(pair[1], path, row(1))
    wait_until(lambda: path[-32:] in heard)
    pair[0].http.delete(path)
    wait_until(lambda: heard.count(path[-32:]) == 2)


def test_streams_that_left_memory_come_back_the_same(pair):
    steady, forgetful = pair
    twin, path, other = (open_stream(server, DELAYED, lags=[1]) for server in (steady, forgetful, forgetful))

    def left_idle():
        lines = [line for line in forgetful.records() if line["message"] == "idle stream left memory"]
        return sum(line["stream_id"] == path[-32:] for line in lines)

    for time in range(1, 7):
        assert apply(forgetful, path, row(time, time % 3)) == apply(steady, twin, row(time, time % 3))
        if time == 3:
            before = left_idle()
            wait_until(lambda: left_idle() > before)  # noqa: B023
        else:
            apply(forgetful, other, {})  # takes its place


def test_each_key_has_a_limit_of_open_streams(pair):
    def send(k):
        headers = {"Authorization": "Bearer second-key", "Idempotency-Key": str(k)}
        return pair[k % 2].http.post("/v1/streams", json={"model": CONSTANT}, headers=headers)

    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(send, range(MOST_OPEN + 6)))
    refused = [reply for reply in replies if reply.status_code != 201]
    assert len(refused) == 6
    for reply in refused:
        assert "LAGFILTER_MAX_OPEN_STREAMS" in problem(reply, 429)[0]["detail"]
        assert int(reply.headers["Retry-After"]) > 0
    assert send(0).content == replies[0].content  # a repeat takes no further place
    open_stream(pair[0])  # nor is another key held back
    pair[0].http.delete(replies[0].headers["Location"], headers={"Authorization": "Bearer second-key"})
    assert send(99).status_code == 201


def test_an_update_that_was_answered_survives_kill_9(pair):
    doomed, survivor = pair
    path, answers = open_stream(doomed), []

    def feed():
        for k in count(1):
            answers.append(apply(doomed, path, row(k, float(k)), key=str(k)))

    with ThreadPoolExecutor(1) as pool:
        feeding = pool.submit(feed)
        wait_until(lambda: len(answers) > 260 or feeding.done())  # past a checkpoint
        doomed.kill()
    assert isinstance(feeding.exception(), httpx.TransportError)
    last = len(answers)
    assert apply(survivor, path, row(last, float(last)), key=str(last)) == answers[-1]
    # Nobody knows whether the next one was applied, and with its key nobody needs to.
    apply(survivor, path, row(last + 1, last + 1.0), key=str(last + 1))
    doomed.start()
    assert_has_seen(apply(doomed, path, row(last + 2, last + 2.0)), range(1, last + 3))
