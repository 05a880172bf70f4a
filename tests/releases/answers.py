"""The service's answer to a request as plain JSON, so that one release's can be compared with another's."""

import io
import json
from itertools import islice

import numpy as np
import pytest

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


def differences(now, then, tolerance=0, ignored=(), where=""):
    """Where today's answer departs from the release's. It may have further fields."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key not in now:
                yield f"{where}/{key} is gone"
            elif key not in ignored:
                yield from differences(now[key], value, tolerance, ignored, f"{where}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        for index, pair in enumerate(zip(now, then, strict=True)):
            yield from differences(*pair, tolerance, ignored, f"{where}/{index}")
    elif now != (pytest.approx(then, rel=tolerance, abs=tolerance) if isinstance(then, float) else then):
        yield f"{where} is {now!r}, and was {then!r}"
