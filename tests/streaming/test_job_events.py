"""A job's estimates as server-sent events."""

from contextlib import ExitStack

import psutil
import pytest

from lagfilter.service.streaming.schemas import JobEstimate
from tests.harness.jobs import discrete_job, endless_job, small_job
from tests.service.checks import problem
from tests.streaming.support import all_events, raw_subscriber, read_until, subscribe


def test_an_ended_job_is_replayed_row_for_row(server):
    path = server.finish(small_job())
    result = server.result(path)
    *estimates, end = all_events(server, path)
    assert end == ("end", None, server.job(path))
    assert [(event.name, event.id) for event in estimates] == [("estimate", k) for k in range(6)]
    for k, event in enumerate(estimates):
        lagged = [
            {"lag": part["lag"], "mean": part["mean"][k], "covariance": part["covariance"][k]}
            for part in result["lagged"]
        ]
        moments = {"mean": result["mean"][k], "covariance": result["covariance"][k]}
        assert event.data == {"time": result["times"][k], **moments, "lagged": lagged}


@pytest.mark.parametrize(
    ("task", "fields"),
    [("smooth", {"mean", "covariance"}), ("covariance", {"covariance"}), ("simulate", {"truth"})],
)
def test_other_tasks_send_what_they_compute(server, task, fields):
    job = small_job(task=task, output={}, observations={"probe": {"times": ["2026-03-04T10:15:00Z"]}})
    if task == "smooth":
        job["observations"]["probe"]["values"] = [1]
    path = server.finish(job)
    result, [event, _] = server.result(path), all_events(server, path)
    assert event.data == {"time": "2026-03-04T10:15:00Z"} | {name: result[name][0] for name in fields}
    JobEstimate.model_validate(event.data)


@pytest.fixture(scope="module")
def long_job(server):
    return server.finish(discrete_job(rows=100_000, delay=1))  # several chunks, of many pages each


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"last": 93_999}, range(94_000, 100_000)),
        ({"last": 99_999}, []),
        ({"last": 10**15}, []),
        ({"start": -2}, [99_998, 99_999]),
        ({"stride": 997}, range(0, 100_000, 997)),
        ({"stride": 997, "last": 997}, range(1994, 100_000, 997)),
        ({"stride": 2**53}, [0]),
    ],
)
def test_where_events_start_and_which_are_sent(server, long_job, query, expected):
    *estimates, end = all_events(server, long_job, **query)
    assert [(event.id, event.data["time"]) for event in estimates] == [(k, k) for k in expected]
    assert end.name == "end"


def test_bad_requests_are_refused_before_any_event(keyed_server):
    path = keyed_server.finish(small_job())
    problem(keyed_server.http.get(f"{path}/events", headers={"Authorization": "Bearer second-key"}), 404)
    assert problem(keyed_server.http.get(f"{path}/events?stride=0"), 422)[0]["pointer"] == "/stride"


@pytest.mark.parametrize("ending", ["cancel", "delete"])
def test_estimates_come_while_the_job_runs_until_it_is_stopped(server, ending):
    path = server.submit(endless_job())
    with subscribe(server, path) as events:
        assert next(events).id == 0
        assert server.job(path)["status"] == "running"
        server.http.post(f"{path}/cancel") if ending == "cancel" else server.http.delete(path)
        *estimates, last = events
    assert [event.id for event in estimates] == list(range(1, len(estimates) + 1))
    assert (last.name, last.data.get("status")) == {
        "cancel": ("end", "cancelled"),
        "delete": ("deleted", None),
    }[ending]


def test_readers_that_stall_hold_neither_the_job_nor_its_rows(server):
    process = psutil.Process(server.pid)
    path = server.submit(discrete_job(rows=2, delay=1) | {"output": {"every": 1, "until": 1_000_000}})
    before = process.memory_info().rss
    with ExitStack() as stack:
        stalled = [stack.enter_context(raw_subscriber(server, path)) for _ in range(4)]
        assert server.ended(path)["status"] == "succeeded"
        # A fifth reader that gets past what the sockets can buffer shows that the others have had their turn.
        with raw_subscriber(server, path) as reader:
            for _ in range(2000):
                assert reader.recv(65536)
        grown = process.memory_info().rss - before
        assert b"id: 0\n" in read_until(stalled[0], b"id: 1\n")
    server.http.delete(path)
    assert grown < 50e6  # the events are 100 MB for each reader
