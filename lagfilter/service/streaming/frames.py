"""What a feed and its sources exchange: events as bytes, and how many of them there are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from lagfilter.formats.json_output import to_json
from lagfilter.store.jobs import JobRecord


def frame(event: str, data: bytes, number: int | None = None) -> bytes:
    """One server-sent event as bytes. `data` is JSON on one line, and `number` becomes the event's id."""
    return b"%sevent: %s\ndata: %s\n\n" % (
        b"" if number is None else b"id: %d\n" % number,
        event.encode(),
        data,
    )


@dataclass(frozen=True)
class Availability:
    """How many of a topic's events exist: those numbered below `stop`.

    `end` is the closing frame, and is set once no more will come. `job` is a job's record at that time.
    """

    stop: int
    end: bytes | None = None
    job: JobRecord | None = None


def deleted(name: str) -> Availability:
    """The availability of a deleted job or stream: no events, and a closing `deleted` frame."""
    return Availability(0, frame("deleted", to_json({"id": name})))


Page = tuple[int, bytes]
"""How many of the wanted events were read, at least one, and the frames of those that are sent."""


class Section(NamedTuple):
    """Consecutive `events` of a topic, numbered again from 0. `end` fetches their own closing frame."""

    events: range
    end: Callable[[], bytes]


class Reader(NamedTuple):
    """How to fetch a page of one topic's events, or of a `section` of them, and whose share that takes."""

    owner: str
    page: Callable[[range], Page]
    section: Section | None = None

    def stop(self, available: Availability) -> int:
        """How many of its events exist."""
        if self.section is None:
            return available.stop
        events = self.section.events
        return len(range(events.start, min(events.stop, available.stop)))
