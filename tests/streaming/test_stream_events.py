"""A stream's estimates as server-sent events."""

from contextlib import ExitStack
from itertools import islice

import pytest

from tests.service.checks import problem
from tests.streaming.support import apply, open_stream, post, raw_subscriber, read_until, row, subscribe


def test_past_updates_are_replayed_and_new_ones_follow(server):
    path = open_stream(server)
    past = [apply(server, path, row(time)) for time in (1, 2)]
    with subscribe(server, path) as events:
        assert list(islice(events, 2)) == [("estimate", 1, past[0]), ("estimate", 2, past[1])]
        new = apply(server, path, row(3), key="once")
        assert next(events) == ("estimate", 3, new)
        apply(server, path, row(3), key="once")
        problem(post(server, path, row(0)), 422)
        assert apply(server, path, row(4)) == next(events).data
        server.http.delete(path)
        assert list(events) == [("deleted", None, {"id": path[-32:]})]


@pytest.fixture(scope="module")
def long_stream(server):
    path = open_stream(server)
    for time in range(300):  # more than a page
        apply(server, path, {"time": time})
    return path


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({}, range(1, 301)),
        ({"last": 40}, range(41, 301)),
        ({"last": ""}, range(1, 301)),
        ({"start": 298}, range(298, 301)),
        ({"start": -1}, [300]),
        ({"stride": 100}, [100, 200, 300]),
        ({"stride": 100, "start": 3, "last": 100}, [200, 300]),
    ],
)
def test_where_events_start_and_which_are_sent(server, long_stream, query, expected):
    with subscribe(server, long_stream, **query) as events:
        found = list(islice(events, len(expected)))
    assert [event.id for event in found] == [event.data["sequence"] for event in found] == list(expected)


@pytest.mark.parametrize("last", ["301", "-2", "one"])
def test_an_id_that_the_stream_never_gave_is_refused(server, long_stream, last):
    reply = server.http.get(f"{long_stream}/events", headers={"Last-Event-ID": last})
    assert problem(reply, 422)[0]["pointer"] == "/Last-Event-ID"


def test_two_hundred_subscribers_each_get_every_event(server):
    path = open_stream(server)
    with ExitStack() as stack:
        sockets = [stack.enter_context(raw_subscriber(server, path)) for _ in range(200)]
        for connection in sockets:
            assert read_until(connection, b"\r\n\r\n").startswith(b"HTTP/1.1 200")
        sockets.pop(0).close()
        for time in range(5):
            apply(server, path, row(time))
        for connection in sockets:
            lines = read_until(connection, b"id: 5\n").splitlines()
            assert [line for line in lines if line.startswith(b"id: ")] == [
                b"id: %d" % k for k in range(1, 6)
            ]
