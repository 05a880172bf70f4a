"""A stream's requests, from what was sent to what the filter takes."""

import re

from lagfilter.formats.json_input import parse_json
from lagfilter.service.caller import Caller
from lagfilter.solver import Limits, StreamUpdate, parse_update

_SMALL = 2**14  # quicker to parse than to hand to a thread
_LARGE = 2**22  # parsing holds the interpreter's lock for long enough to stall other requests


async def read_update(body: bytes, caller: Caller) -> StreamUpdate:
    """Parse an update's body: in place if it is small, else in a thread or, if large, another process."""
    limits = caller.service.settings.limits
    if len(body) < _SMALL:
        return _parse_update(body, limits)
    return await caller.check(_parse_update, body, limits, large=len(body) >= _LARGE)


def _parse_update(body: bytes, limits: Limits) -> StreamUpdate:
    return parse_update(parse_json(body, limits))


def read_time(text: str) -> float | str:
    """The time in a query: a number if it is one, and otherwise text for the solver to check as a stamp."""
    try:
        return float(text)
    except ValueError:
        # A zone's + that was not escaped arrives as a space.
        return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$", r"\1+\2", text)
