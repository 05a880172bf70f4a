"""The state changes, raced against each other on both databases."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import func, select, text

from lagfilter.store import (
    attempts,
    codec,
    deliveries,
    job_tables,
    jobs,
    links,
    queue,
    results,
    schema,
    tallies,
    upkeep,
)
from lagfilter.store.database import Unavailable

SUBMISSION = jobs.Submission("filter", 10, codec.encode({"task": "filter"}), "fingerprint")
EXPIRED, LONG = -1.0, 600.0


def create(database, key=None, max_queued=1000, owner="me"):
    return jobs.create(database, owner, SUBMISSION, key, max_queued)


def at_once(*actions):
    """Each action's value, or the exception it raised."""
    with ThreadPoolExecutor(len(actions)) as pool:
        futures = [pool.submit(action) for action in actions]
    return [future.exception() or future.result() for future in futures]


def count(database, table):
    with database.read() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def test_the_migrations_make_exactly_the_declared_tables(empty_database):
    with pytest.raises(Unavailable):
        create(empty_database)
    schema.migrate(empty_database)
    schema.migrate(empty_database)
    with empty_database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), job_tables.metadata) == []
    head = ScriptDirectory(str(schema.MIGRATIONS)).get_current_head()
    assert schema.current_revision(empty_database) == schema.latest_revision() == head


def test_a_database_of_a_later_release_is_left_alone(database):
    with database.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(schema.NewerSchema, match="9999"):
        schema.migrate(database)


def test_concurrent_repeats_make_one_job_and_the_queue_limit_holds(database):
    assert len({job.id for job in at_once(*[lambda: create(database, "key")] * 8)}) == 1
    outcomes = at_once(*[lambda: create(database, max_queued=4)] * 8)
    assert sum(isinstance(outcome, jobs.QueueFull) for outcome in outcomes) == 5
    assert count(database, job_tables.jobs) == count(database, job_tables.documents) == 4


def test_each_job_is_claimed_once(database):
    made = [create(database).id for _ in range(5)]
    claimed = [attempt.job_id for attempt in at_once(*[lambda: queue.claim(database, LONG)] * 8) if attempt]
    assert sorted(claimed) == sorted(made)


def test_owners_take_turns_and_each_ones_oldest_goes_first(database):
    made = {owner: [] for owner in "abc"}
    for owner in "aaaabbc":
        made[owner].append(create(database, owner=owner).id)
        time.sleep(0.002)  # SQLite's clock counts milliseconds
    ran = []
    while attempt := queue.claim(database, LONG):
        ran.append(next(owner for owner, ids in made.items() if ids[:1] == [attempt.job_id]))
        jobs.delete(database, made[ran[-1]].pop(0))
    assert [set(ran[:3]), set(ran[3:5]), ran[5:]] == [set("abc"), set("ab"), ["a", "a"]]


def test_the_owner_with_the_fewest_running_goes_first(database):
    for _ in range(3):
        create(database, owner="busy")
    queue.claim(database, LONG)
    for _ in range(2):  # the second time, it has also had the latest turn
        job = create(database)
        assert queue.claim(database, LONG).job_id == job.id
        jobs.cancel(database, job.id)


def test_the_cap_on_an_owners_running_jobs_holds_under_concurrent_claims(database):
    for owner in "aaaaaab":
        create(database, owner=owner)
    assert sum(map(bool, at_once(*[lambda: queue.claim(database, LONG, max_running=2)] * 8))) == 3
    running = {each.owner: each.jobs for each in upkeep.active_jobs(database) if each.status == "running"}
    assert running == {"a": 2, "b": 1}


def test_a_delivery_has_one_claimant_until_the_claim_runs_out_and_outlives_its_job(database):
    job = jobs.create(database, "me", replace(SUBMISSION, webhook="the URL"), None, 10)
    assert deliveries.owners_due(database) == []
    jobs.delete(database, job.id)
    [lost] = deliveries.claim(database, "me", 8, EXPIRED)
    [[held]] = filter(None, at_once(*[lambda: deliveries.claim(database, "me", 8, LONG)] * 4))
    assert (held.url, held.tries, held.record["status"]) == ("the URL", 2, "cancelled")
    deliveries.postpone(database, lost, EXPIRED)
    deliveries.end(database, lost, "failed")
    assert (deliveries.owners_due(database), deliveries.count(database)) == ([], 1)
    deliveries.end(database, held, "delivered")
    assert deliveries.count(database) == 0


def test_a_link_is_for_one_topic_and_expired_ones_are_cleared(database):
    for seconds, owner in ((EXPIRED, None), (LONG, "me")):
        token, _ = links.create(database, "me", "this", seconds)
        assert [links.owner_of(database, token, topic) for topic in ("this", "other\0")] == [owner, None]
    assert count(database, job_tables.links) == 1


def test_an_attempt_that_lost_its_lease_can_write_nothing(database):
    job = create(database)
    old = queue.claim(database, EXPIRED)
    old.append(0, {"times": np.arange(4.0)})
    assert upkeep.recover(database, max_attempts=3) == {job.id: "queued"}
    new = queue.claim(database, LONG)
    assert (new.number, new.rows_kept) == (2, 4)
    assert upkeep.recover(database, max_attempts=3) == {}
    late = at_once(
        lambda: old.append(4, {"times": np.zeros(2)}),
        lambda: old.renew(0.5),
        lambda: old.succeed({}, []),
        lambda: old.succeed({}, [], (4, {"times": np.zeros(2)})),
        lambda: old.fail("late"),
        old.hand_back,
    )
    assert all(isinstance(outcome, attempts.Superseded) for outcome in late)
    for _ in range(2):  # as after a commit whose acknowledgement was lost
        new.append(4, {"times": np.arange(4.0, 10.0)})
    new.succeed({"step": 1}, [])
    for start, stop, stride in [(0, 10, 1), (1, 9, 3), (3, 5, 1), (0, 10, 50), (4, 10, 5)]:
        chunks = results.RowReader(database, job.id).read(range(start, stop, stride))
        assert np.concatenate([chunk["times"] for chunk in chunks]).tolist() == [*range(start, stop, stride)]


def test_only_lost_attempts_count_toward_the_cap(database):
    job = create(database)
    for _ in range(3):
        queue.claim(database, LONG).hand_back()
    for status in ("queued", "failed"):
        queue.claim(database, EXPIRED)
        assert upkeep.recover(database, max_attempts=2) == {job.id: status}


def test_a_job_ends_once_when_cancel_or_delete_races_its_finish(database):
    for number in range(20):
        job, attempt = create(database), queue.claim(database, LONG)
        interrupt = (jobs.cancel, jobs.delete)[number % 2]
        actions = [
            lambda a=attempt: a.succeed({"step": 1}, []),
            lambda j=job, do=interrupt: do(database, j.id),
        ]
        order = (1, -1)[number // 2 % 2]
        finished, interrupted = at_once(*actions[::order])[::order]
        assert interrupted is None
        assert finished is None or isinstance(finished, attempts.Superseded)
        if interrupt is jobs.cancel:
            assert jobs.find(database, "me", job.id).status == ("cancelled" if finished else "succeeded")
            assert count(database, job_tables.documents) == (1 if finished else 3)
            jobs.delete(database, job.id)
        assert count(database, job_tables.documents) == 0
    assert sum(tally.jobs for tally in tallies.read(database)) == 20


def test_retention_deletes_only_jobs_that_ended_long_enough_ago(database):
    ended, queued = create(database), create(database)
    jobs.cancel(database, ended.id)
    assert upkeep.delete_old_jobs(database, LONG, limit=10) == 0
    assert upkeep.delete_old_jobs(database, EXPIRED, limit=10) == 1
    assert jobs.newest(database, "me", None, None, 10) == [queued]


@pytest.mark.parametrize("by_another", [False, True])
def test_an_outcome_that_was_partly_stored_is_replaced_whole(database, monkeypatch, by_another):
    monkeypatch.setattr(results, "_PART_BYTES", 100)
    job, put, calls = create(database), results.put_parts, iter(range(1000))
    attempt = queue.claim(database, LONG)

    def failing_once(*arguments):
        if next(calls) == 20:
            raise Unavailable("down")
        put(*arguments)

    monkeypatch.setattr(results, "put_parts", failing_once)
    with pytest.raises(Unavailable):
        attempt.succeed({"values": np.zeros(1000)}, [])
    assert jobs.find(database, "me", job.id).status == "running"
    if by_another:
        attempt.hand_back()
        attempt = queue.claim(database, LONG)
    attempt.succeed({"values": np.ones(30)}, [])
    assert results.read_summary(database, job.id)["values"].tolist() == [1] * 30
    assert results.read_request(database, job.id) == {"task": "filter"}
    assert count(database, job_tables.documents) < 10
