"""Small streams, and a reader of events that shares no code with the client."""

import json
import socket
from contextlib import contextmanager
from time import monotonic
from typing import NamedTuple

import numpy as np

# A constant seen through unit noise from a unit prior: after n rows, the mean is their sum over n + 1.
CONSTANT = {
    "type": "delay",
    "states": ["x"],
    "dynamics": {"noise": 0},
    "sensors": {"probe": {"terms": [{"matrix": 1}], "noise": 1}},
    "initial": {"mean": [0], "covariance": 1},
}
DELAYED = {
    "type": "delay",
    "states": ["x"],
    "dynamics": {"terms": [{"matrix": -0.2}, {"matrix": -0.4, "delay": 1}], "noise": 0.2},
    "sensors": {"probe": {"terms": [{"matrix": 1, "delay": 0.25}], "noise": 0.05}},
    "initial": {"mean": [0], "covariance": 1},
}


def row(time, value=1.0):
    return {"observations": {"probe": {"times": [time], "values": [value]}}}


def open_stream(server, model=CONSTANT, **fields):
    """Open a stream and return its path."""
    reply = server.http.post("/v1/streams", json={"model": model, **fields})
    assert reply.status_code == 201, reply.text
    return reply.headers["Location"]


def post(server, path, update, key=None):
    headers = {} if key is None else {"Idempotency-Key": key}
    return server.http.post(f"{path}/observations", json=update, headers=headers)


def apply(server, path, update, key=None):
    reply = post(server, path, update, key)
    assert reply.status_code == 200, reply.text
    return reply.json()


def latest(server, path, **query):
    reply = server.http.get(path, params=query)
    assert reply.status_code == 200, reply.text
    return reply.json()


def assert_has_seen(estimate, values):
    """The estimate is that of CONSTANT after exactly these values."""
    np.testing.assert_allclose(estimate["mean"], [sum(values) / (len(values) + 1)], rtol=1e-11, atol=1e-14)
    np.testing.assert_allclose(estimate["covariance"], [[1 / (len(values) + 1)]], rtol=1e-11)


class Event(NamedTuple):
    name: str
    id: int | None
    data: dict


def _parse(lines):
    fields, deadline = {}, monotonic() + 90
    for line in lines:
        if line.startswith(":"):  # these would keep a failing test waiting for ever
            assert monotonic() < deadline, "only keep-alive comments are coming"
        elif line:
            name, _, value = line.partition(": ")
            fields[name] = value
        elif "data" in fields:
            yield Event(
                fields["event"], int(fields["id"]) if "id" in fields else None, json.loads(fields["data"])
            )
            fields = {}


@contextmanager
def subscribe(server, path, last=None, **query):
    """An iterator of events, already connected."""
    headers = {} if last is None else {"Last-Event-ID": str(last)}
    with server.http.stream("GET", f"{path}/events", params=query, headers=headers) as reply:
        assert reply.status_code == 200, reply.read()
        assert reply.headers["content-type"].startswith("text/event-stream")
        yield _parse(reply.iter_lines())


def all_events(server, path, last=None, **query):
    with subscribe(server, path, last, **query) as events:
        return list(events)


def raw_subscriber(server, path):
    """A socket that has asked for events and has read nothing. It buffers little."""
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.settimeout(30)
    connection.connect(("127.0.0.1", server.port))
    connection.sendall(f"GET {path}/events HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return connection


def read_until(connection, marker):
    received = b""
    while marker not in received:
        piece = connection.recv(65536)
        assert piece, received
        received += piece
    return received
