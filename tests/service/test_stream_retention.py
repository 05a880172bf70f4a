"""A stream whose old updates are removed after a second."""

from itertools import islice

import pytest

from tests.harness.processes import wait_until
from tests.service.checks import problem, sql
from tests.streaming.support import CONSTANT, apply, assert_has_seen, latest, post, row, subscribe


@pytest.fixture(scope="module")
def trimmed(shared):
    """The reply that opened it, once it has had five updates and only the last is left."""
    opened = shared.http.post("/v1/streams", json={"model": CONSTANT}, headers={"Idempotency-Key": "trimmed"})
    for time in range(1, 6):
        apply(shared, opened.headers["Location"], row(time, time), key=str(time))
    wait_until(lambda: latest(shared, opened.headers["Location"])["first_sequence"] == 5)
    return opened


def test_the_opening_and_the_latest_update_stay_with_their_idempotency_keys(shared, trimmed):
    path = trimmed.headers["Location"]
    assert sql(shared, "SELECT sequence FROM stream_log WHERE stream_id = ? ORDER BY 1", path[-32:]) == [
        (0,),
        (5,),
    ]
    again = shared.http.post("/v1/streams", json={"model": CONSTANT}, headers={"Idempotency-Key": "trimmed"})
    assert again.content == trimmed.content
    assert apply(shared, path, row(5, 5), key="5")["sequence"] == 5
    # An update whose key has been removed is taken for a new one.
    assert "too old" in problem(post(shared, path, row(2, 2), key="2"), 422)[0]["detail"]
    assert_has_seen(latest(shared, path, at=9), [1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    "query", [{}, {"start": 1}, {"start": -3}, {"last": 4}, {"last": 0, "stride": 5}], ids=str
)
def test_events_begin_with_the_oldest_that_is_left(shared, trimmed, query):
    with subscribe(shared, trimmed.headers["Location"], **query) as events:
        assert [event.id for event in islice(events, 1)] == [5]


@pytest.mark.parametrize("where", [{"params": {"start": 4}}, {"headers": {"Last-Event-ID": "3"}}], ids=str)
def test_a_reader_who_would_miss_an_event_is_told(shared, trimmed, where):
    reply = shared.http.get(f"{trimmed.headers['Location']}/events", **where)
    assert "before 5" in problem(reply, 410)[0]["detail"]
