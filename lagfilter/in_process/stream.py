"""A live stream in this process."""

from collections.abc import Mapping
from typing import Any

from lagfilter import solver
from lagfilter.solver.spec.python_values import read_request, read_value

_REMEMBERED_KEYS = 1000


class Stream:
    """A live stream. It takes the body of `POST /v1/streams`, and keeps nothing on disk."""

    def __init__(self, request: Mapping[str, Any]) -> None:
        self._live = solver.LiveFilter.open(solver.parse_stream(read_request(request)))
        self._unit = self._live.request.model.time_unit
        self._answers: dict[str, dict[str, Any]] = {}

    def update(
        self,
        update: Mapping[str, Any] | None = None,
        *,
        observations: Mapping[str, Any] | None = None,
        inputs: Mapping[str, Any] | None = None,
        time: Any = None,
        idempotency_key: str | None = None,
    ) -> dict[str, Any]:
        """Apply `observations`, `inputs` and `time`, all or none, and return the new estimate.

        They come as keywords, or as the fields of `update`. As in the client, that may also be the
        observations themselves. A recent `idempotency_key` gives its first answer again.
        """
        if idempotency_key in self._answers:
            return self._answers[idempotency_key]
        fields: Any = {} if update is None else update
        if isinstance(fields, Mapping):
            if fields and fields.keys().isdisjoint(solver.StreamUpdate.model_fields):
                fields = {"observations": fields}
            given = {"observations": observations, "inputs": inputs, "time": time}
            keywords = {name: part for name, part in given.items() if part is not None}
            for name in keywords.keys() & fields.keys():
                raise TypeError(f"`{name}` is given twice: as a keyword, and in the first argument.")
            fields = {**fields, **keywords}
        self._live = self._live.apply(solver.parse_update(read_value(fields, self._unit)))
        if idempotency_key is not None:
            self._answers[idempotency_key] = self.estimate()
            if len(self._answers) > _REMEMBERED_KEYS:
                del self._answers[next(iter(self._answers))]
        return self.estimate()

    def estimate(self, at: Any = None) -> dict[str, Any]:
        """The estimate for the clock, or a forecast for the time `at`."""
        if at is None:
            return self._live.estimate
        return self._live.forecast(read_value(at, self._unit, ("at",)))
