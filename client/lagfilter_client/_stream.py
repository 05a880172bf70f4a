"""A live stream."""

from collections.abc import Iterator, Mapping
from typing import Any

from ._results import Estimate, read_estimate
from ._transport import Transport
from ._values import AnyTime, plain


class Stream:
    """A filter that lives on the service until it is deleted. Keep its `id` to come back to it."""

    def __init__(self, transport: Transport, body: dict[str, Any]) -> None:
        self.id: str = body["id"]
        self.states: list[str] = body["states"]
        self._unit: str | None = body.get("time_unit")  # an older service does not say
        self._transport = transport
        self._path = f"/v1/streams/{self.id}"

    def __repr__(self) -> str:
        return f"<Stream {self.id}: states {self.states}>"

    def update(
        self,
        observations: Mapping[str, Any] | None = None,
        *,
        inputs: Mapping[str, Any] | None = None,
        time: AnyTime | None = None,
        idempotency_key: str | None = None,
    ) -> Estimate:
        """Add series of rows, by sensor and by input, and move the clock to `time`: all of it or none."""
        parts = {"observations": observations, "inputs": inputs, "time": time}
        update = {name: part for name, part in parts.items() if part is not None}
        path = f"{self._path}/observations"
        return read_estimate(self._transport.create(path, update, idempotency_key, unit=self._unit))

    def latest(self) -> Estimate:
        """The estimate at the stream's clock."""
        return read_estimate(self._transport.get(self._path))

    def forecast(self, at: AnyTime) -> Estimate:
        """The state at a later time, given the rows so far. The clock stays where it is."""
        when = plain(at, self._unit)
        if when is None:
            raise ValueError(f"Expected a time to forecast for; got {at}.")
        return read_estimate(self._transport.get(self._path, at=when))

    def events(self, *, start: int = 1, stride: int = 1) -> Iterator[Estimate]:
        """Each update's estimate from number `start` on (-1: the latest), until the stream is deleted.

        Reconnects with no gap and no repeat. `stride` keeps the updates whose number it divides. If the
        service's retention has removed the next update that is wanted, this raises `ApiError` 410.
        """
        # Make a negative start absolute now. Otherwise a reconnection before the first event would count
        # back from a later update, and skip some.
        if start < 0:
            start = max(self.latest().sequence + 1 + start, 1)
        for event in self._transport.events(f"{self._path}/events", start=start, stride=stride):
            if event.name == "estimate":
                yield read_estimate(event.data)
            elif event.name == "deleted":
                return

    def delete(self) -> None:
        """Remove the stream and its log, if they are still there."""
        self._transport.delete(self._path)
