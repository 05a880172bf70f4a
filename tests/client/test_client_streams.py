"""Live streams through the client, on a real server."""

from datetime import UTC, datetime
from itertools import islice

import numpy as np
import pytest
from lagfilter_client import ApiError

from tests.streaming.support import CONSTANT, assert_has_seen, row


def test_feed_read_forecast_follow_and_delete(client):
    stream = client.open_stream(CONSTANT, max_lateness=1, stale="drop", lags=np.array([0.5]))
    stream.update({"probe": {"times": np.array([1, 2]), "values": np.array([3, np.nan])}}, time=np.float64(5))
    estimate = stream.update({"probe": {"times": [1, 4.5], "values": [50, 6]}})
    assert (estimate.sequence, estimate.time, estimate.dropped) == (2, 5, {"probe": [0]})
    found = client.stream(stream.id)
    for answer in (estimate, estimate.lagged[0], found.latest(), found.forecast(8)):
        assert_has_seen(vars(answer), [3, 6])
    assert found.forecast(8).time == 8
    np.testing.assert_allclose(estimate.std, [3**-0.5])

    everything, from_latest = stream.events(), stream.events(start=-1)
    assert [estimate.sequence for estimate in islice(everything, 2)] == [1, 2]
    assert next(from_latest).sequence == 2
    stream.update(time=6)
    assert next(everything).time == next(from_latest).time == 6
    stream.delete()
    assert list(everything) == list(from_latest) == []
    with pytest.raises(ApiError, match="404"):
        stream.latest()


def test_dates_go_in_and_come_out(client):
    stream = client.open_stream(CONSTANT | {"initial": CONSTANT["initial"] | {"time": "first"}})
    assert stream.latest().time is None
    estimate = stream.update(**row(datetime(2026, 3, 4, 10, 15, tzinfo=UTC)))
    assert estimate.time == np.datetime64("2026-03-04T10:15")
    assert stream.forecast(estimate.time + np.timedelta64(1, "m")).time == np.datetime64("2026-03-04T10:16")


def test_a_refused_row_is_named(client):
    stream = client.open_stream(CONSTANT)
    stream.update(time=10)
    with pytest.raises(ApiError) as refusal:
        stream.update(**row(3))
    assert refusal.value.errors[0].pointer == "/observations/probe/times/0"


def test_a_list_runs_over_pages(client):
    opened = [client.open_stream(CONSTANT) for _ in range(52)]
    assert [stream.id for stream in islice(client.streams(), 52)] == [
        stream.id for stream in reversed(opened)
    ]
