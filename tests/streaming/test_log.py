"""The log, its checkpoints and the copies in memory, in this process on a real database."""

import asyncio
import gc
import weakref

import orjson
import pytest
from sqlalchemy import func, select

from lagfilter.service.context import Service
from lagfilter.service.responses.problems import HttpError
from lagfilter.service.sharing.shares import Shares
from lagfilter.service.streaming.cache import StreamCache
from lagfilter.service.streaming.opening import open_stream
from lagfilter.service.streaming.replica import Replica
from lagfilter.settings import Settings
from lagfilter.solver import Limits, LiveFilter, parse_update
from lagfilter.store import codec, schema, stream_trimming, streams
from lagfilter.store.database import Database, Unavailable
from lagfilter.store.stream_log import Log, Overtaken
from lagfilter.store.stream_tables import stream_checkpoints, stream_log
from tests.streaming.support import CONSTANT, DELAYED, assert_has_seen, row


@pytest.fixture
def database(tmp_path):
    database = Database(f"sqlite:///{tmp_path}/test.db")
    schema.migrate(database)
    yield database
    database.close()


def service(database, **settings):
    settings = Settings(**settings)
    return Service(settings, database, notifier=None, announcements=None, shares=Shares(settings))


def new_log(database, model=DELAYED):
    stream_id, _ = open_stream(service(database), "", {"model": model, "max_lateness": 1}, None)
    return Log(database, "", stream_id)


def feed(replica, times):
    return [replica.update(parse_update(row(time, time % 3)), None)[1] for time in times]


def test_the_log_is_enough_and_checkpoints_bound_the_replay(database, monkeypatch):
    log = new_log(database)
    replica = Replica(log, Limits())
    feed(replica, range(1, 261))
    expected, applied, apply = replica.current().answer(), [], LiveFilter.apply
    monkeypatch.setattr(LiveFilter, "apply", lambda *arguments: applied.append(1) or apply(*arguments))

    assert Replica(log, Limits()).current().answer() == expected
    assert len(applied) <= 250
    for other_format in (codec.encode({"format": 10**6}), b"LAGF" + b"\xff" * 12):
        log.save_checkpoint(260, other_format)
        applied.clear()
        assert Replica(log, Limits()).current().answer() == expected
        assert len(applied) == 260


def test_a_long_stream_does_not_grow(database):
    replica = Replica(new_log(database), Limits())
    sizes = []
    for times in (range(1, 101), range(101, 301)):
        feed(replica, times)
        sizes.append((replica.state.live.nbytes, len(codec.encode(replica.state.live.checkpoint()))))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.1)


def test_an_update_that_cannot_be_stored_is_not_applied(database):
    log = new_log(database, CONSTANT)
    replica = Replica(log, Limits())
    feed(replica, [1])
    rows = {"times": [2] * 2000, "values": [9] * 2000}
    with database.read() as connection:  # the pool's only connection
        connection.exec_driver_sql("PRAGMA max_page_count = 1")
    with pytest.raises(Unavailable, match="full"):
        replica.update(parse_update({"observations": {"probe": rows}}), "key")
    with database.read() as connection:
        connection.exec_driver_sql("PRAGMA max_page_count = 100000")
    sequence, answer = replica.update(parse_update(row(2, 4.0)), "key")
    assert sequence == 2
    assert_has_seen(orjson.loads(answer), [1, 4])


def test_a_copy_follows_a_database_restored_from_a_backup(database):
    replica = Replica(new_log(database), Limits())
    answers = feed(replica, [1, 2, 3])
    with database.write() as connection:
        connection.execute(stream_log.delete().where(stream_log.c.sequence > 1))
        connection.execute(stream_checkpoints.delete())
    assert feed(replica, [2, 3]) == answers[1:]


def test_lowered_limits_are_not_blamed_on_the_next_update(database):
    log = new_log(database)
    feed(Replica(log, Limits()), [1, 2])
    with pytest.raises(HttpError, match="accepted earlier") as refusal:
        feed(Replica(log, Limits(max_window=2)), [3])
    assert refusal.value.status == 409


def test_a_long_log_is_gone_at_once_and_cleared_in_parts(database):
    log, kept = new_log(database), new_log(database)
    with log.exclusive() as held:
        for sequence in range(1, 5000):
            held.append(sequence, b"request", b"answer", None)
    streams.delete(database, log.stream_id)
    with pytest.raises(streams.NoSuchStream):
        log.position()
    assert [streams.clear_deleted(database) for _ in range(3)] == [True, True, False]
    with database.read() as connection:
        assert connection.scalar(select(func.count()).select_from(stream_log)) == 1
    assert kept.position() == (0, None)


def test_trimming_keeps_what_is_recent_and_copies_go_on_from_the_checkpoint(database):
    log, twin = new_log(database), Replica(new_log(database), Limits())
    behind, writer = Replica(log, Limits()), Replica(log, Limits())
    feed(behind, [1])
    feed(writer, range(2, 12))
    writer.write_checkpoint()
    assert stream_trimming.with_old_updates(database, 600) == []
    stream_trimming.trim(database, log.stream_id, 600)
    assert log.answer(1)

    assert stream_trimming.with_old_updates(database, -1) == [("", log.stream_id)]
    stream_trimming.trim(database, log.stream_id, -1)
    with pytest.raises(Overtaken):
        log.append(2, b"request", b"answer", None)  # from a process that froze after reading the log
    assert feed(behind, [12]) + feed(Replica(log, Limits()), [13]) == feed(twin, range(1, 14))[-2:]

    log.save_checkpoint(13, codec.encode({"format": 10**6}))
    with pytest.raises(HttpError, match="Upgrade lagfilter"):
        Replica(log, Limits()).current()


@pytest.mark.parametrize(
    ("settings", "held"),
    [
        ({}, [True, True]),
        ({"stream_cache_bytes": 1}, [False, True]),
        ({"stream_idle_seconds": 0.01}, [False, False]),
    ],
)
def test_the_cache_lets_go_of_idle_streams_and_of_the_oldest_when_full(database, settings, held):
    async def states_after_use():
        cache = StreamCache(service(database, **settings))
        states = [
            weakref.ref(await cache.tend("", new_log(database).stream_id, Replica.current)) for _ in held
        ]
        tending = asyncio.create_task(cache.maintain())
        await asyncio.sleep(0.3)
        tending.cancel()
        gc.collect()
        return [state() is not None for state in states]

    assert asyncio.run(states_after_use()) == held


def test_a_copy_that_has_stopped_reading_the_log_still_meets_repeats_and_other_writers(database, monkeypatch):
    monkeypatch.setattr("lagfilter.service.streaming.replica._QUICK_SECONDS", 600)
    log, reads, position = new_log(database, CONSTANT), [], Log.position
    replica, other = Replica(log, Limits()), Replica(log, Limits())

    def send(time, value=1.0):
        return replica.update(parse_update(row(time, value)), f"key {time}")

    answers = [send(1), send(2)]
    monkeypatch.setattr(Log, "position", lambda *arguments: reads.append(1) or position(*arguments))
    answers.append(send(3))
    assert not reads
    assert send(3) == answers[2]  # which the filter would take a second time
    send(4)
    assert send(1) == answers[0]  # which the filter would refuse as stale
    send(5)
    with pytest.raises(HttpError, match="different request"):
        send(5, 2.0)
    send(6)
    other.update(parse_update(row(7, 3.0)), None)
    assert_has_seen(orjson.loads(send(8)[1]), [1] * 7 + [3])
    send(9)
    streams.delete(database, log.stream_id)
    with pytest.raises(streams.NoSuchStream):
        send(10)
