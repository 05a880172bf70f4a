"""The client over a connection that fails, in front of a real server."""

import time
from itertools import islice

import httpx
import pytest
from lagfilter_client import ApiError, Client, Unreachable

from tests.harness.jobs import discrete_job, small_job
from tests.streaming.support import CONSTANT, assert_has_seen, row


class Unreliable(httpx.HTTPTransport):
    """Passes each request on, then spoils the answer with the next of `faults`, if there is one."""

    def __init__(self):
        super().__init__()
        self.faults = []

    def handle_request(self, request):
        response = super().handle_request(request)
        return self.faults.pop(0)(response) if self.faults else response


def lost(response):
    response.close()
    raise httpx.ReadError("connection reset")


def replaced(status, **headers):
    return lambda response: response.close() or httpx.Response(status, headers=headers, text="<h1>Sorry</h1>")


def cut_after(size):
    def cut(response):
        def pieces():
            left = size
            for piece in response.stream:
                yield piece[:left]
                if (left := left - len(piece)) <= 0:
                    lost(response)

        return httpx.Response(200, headers=response.headers, content=pieces())

    return cut


@pytest.fixture
def network():
    return Unreliable()


@pytest.fixture
def client(server, network):
    with Client(server.url, transport=network) as connected:
        yield connected


def test_a_submission_whose_answer_was_lost_makes_one_job(client, network):
    table = {"observations": {"probe": {"columns": {"times": "t", "values": ["y"]}}}}
    newest = [client.submit(small_job()).id]
    for job, data in ((small_job(), None), (small_job(**table), b"t,y\n1,2\n")):
        network.faults = [lost, replaced(502)]
        newest.insert(0, client.submit(job, data=data).id)
    assert [job.id for job in islice(client.jobs(), 3)] == newest


def test_opening_updating_and_deleting_take_effect_once(client, network):
    before = client.open_stream(CONSTANT)
    network.faults = [lost]
    stream = client.open_stream(CONSTANT)
    assert [found.id for found in islice(client.streams(), 2)] == [stream.id, before.id]
    network.faults = [lost, replaced(503), lost]
    stream.update(**row(1, 4.0))
    assert_has_seen(vars(stream.latest()), [4])
    network.faults = [lost]
    stream.delete()
    assert next(client.streams()).id == before.id


def test_after_giving_up_the_errors_key_makes_a_later_try_safe(server, network):
    with Client(server.url, transport=network, retry_for=0) as client:
        stream = client.open_stream(CONSTANT)
        network.faults = [lost]
        with pytest.raises(Unreachable, match="connection reset") as failure:
            stream.update(**row(1, 4.0))
        estimate = stream.update(**row(1, 4.0), idempotency_key=failure.value.idempotency_key)
    assert_has_seen(vars(estimate), [4])


def test_retry_after_is_honoured_unless_it_is_too_long(client, network):
    network.faults, began = [replaced(429, **{"Retry-After": "1"})], time.monotonic()
    client.open_stream(CONSTANT)
    assert time.monotonic() - began >= 1
    network.faults = [replaced(429, **{"Retry-After": "3600"})]
    with pytest.raises(ApiError, match="429: <h1>Sorry"):
        client.open_stream(CONSTANT)


def test_a_jobs_events_resume_with_no_gap_and_no_repeat(client, network):
    job = client.submit(discrete_job(rows=300, delay=1))
    mean = job.result().mean
    network.faults = [cut_after(1000), lost, cut_after(3), replaced(503), cut_after(2500)]
    estimates = list(job.events(stride=3))
    assert not network.faults
    assert [(estimate.sequence, estimate.mean[0]) for estimate in estimates] == [
        (k, mean[k, 0]) for k in range(0, 300, 3)
    ]


def test_a_streams_events_resume_too(client, network):
    stream = client.open_stream(CONSTANT)
    for clock in range(20):
        stream.update(time=clock)
    network.faults = [cut_after(400), cut_after(700)]
    assert [estimate.sequence for estimate in islice(stream.events(start=3), 18)] == list(range(3, 21))
    assert not network.faults
