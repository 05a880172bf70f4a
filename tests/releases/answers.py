"""The service's answer to a request as plain JSON, so that one release's can be compared with another's."""

import io
import json
from itertools import islice

import numpy as np

from tests.streaming.support import subscribe

API_KEYS = "first:first-key,second:second-key"


def ask(server, request):
    """`request` holds the arguments of httpx's `request`, or else `events`, `last` and `count`."""
    if "events" in request:
        with subscribe(server, request["events"], request["last"]) as events:
            return [event._asdict() for event in islice(events, request["count"])]
    reply = server.http.request(**request)
    kind = reply.headers["content-type"].partition(";")[0]
    return {"status": reply.status_code, "type": kind, "body": _body(reply, kind)}


def _body(reply, kind):
    """Errors may be reworded and pictures redrawn, so they are known by their status and type alone."""
    if kind == "application/json":
        return reply.json()
    if kind == "text/csv":
        return reply.text
    if kind == "application/zip":
        return {name: _array(name, array) for name, array in np.load(io.BytesIO(reply.content)).items()}
    return None


def _array(name, array):
    if name == "summary":
        return json.loads(array.item())
    # As text, which keeps every digit, and in which NaN equals NaN.
    return {"type": array.dtype.str, "values": array.astype(str).tolist()}
