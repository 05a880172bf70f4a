"""How the clients reach the service."""

import json
from contextlib import ExitStack

import httpx
from click.testing import CliRunner
from lagfilter_client import Client

from lagfilter.cli import main
from tests.harness.jobs import small_job
from tests.harness.receiver import Receiver
from tests.streaming.support import CONSTANT


def test_loopback_is_reached_past_a_proxy(server, monkeypatch):
    with Receiver() as proxy:
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", proxy.url(""))
        for host in ("127.0.0.1", "localhost"):
            with Client(f"http://{host}:{server.port}") as client:
                assert len(client.run(small_job()).times) == 6
        done = CliRunner().invoke(main, ["run", "-", "--url", server.url], input=json.dumps(small_job()))
        assert done.exit_code == 0, done.output
        assert not proxy.requests
        httpx.get(server.url)
        assert proxy.requests


def test_a_transport_of_ones_own_may_hold_over_a_hundred_event_streams(server):
    with Client(server.url, transport=httpx.HTTPTransport(), retry_for=0) as client, ExitStack() as readers:
        stream = client.open_stream(CONSTANT)
        stream.update(time=1)
        for _ in range(101):
            events = stream.events()
            readers.callback(events.close)
            assert next(events).time == 1
