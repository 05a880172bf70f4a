"""A live stream in this process."""

import hashlib
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from lagfilter import solver
from lagfilter.formats.json_output import to_json
from lagfilter.solver.errors import refuse
from lagfilter.solver.spec.base import brief
from lagfilter.solver.spec.python_values import read_request, read_value

_REMEMBERED_KEYS = 1000


class Stream:
    """A live stream. It takes the body of `POST /v1/streams`, and keeps nothing on disk."""

    def __init__(self, request: Mapping[str, Any]) -> None:
        self._live = solver.LiveFilter.open(solver.parse_stream(read_request(request)))
        self._unit = self._live.request.model.time_unit
        self._answers: dict[str, tuple[bytes, solver.Tree]] = {}  # by key, after the digest of its update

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
        fields: Any = {} if update is None else update
        if isinstance(fields, Mapping):
            if fields and fields.keys().isdisjoint(solver.StreamUpdate.model_fields):
                fields = {"observations": fields}
            given = {"observations": observations, "inputs": inputs, "time": time}
            keywords = {name: part for name, part in given.items() if part is not None}
            for name in keywords.keys() & fields.keys():
                raise TypeError(f"`{name}` is given twice: as a keyword, and in the first argument.")
            fields = {**fields, **keywords}
        parsed = solver.parse_update(read_value(fields, self._unit))
        if idempotency_key is None:
            self._live = self._live.apply(parsed)
            return self.estimate()
        return deepcopy(self._once(parsed, idempotency_key))

    def _once(self, update: solver.StreamUpdate, key: str) -> solver.Tree:
        digest = hashlib.sha256(to_json(update.document())).digest()
        if key not in self._answers:
            self._live = self._live.apply(update)
            self._answers[key] = digest, self._live.estimate
            if len(self._answers) > _REMEMBERED_KEYS:
                del self._answers[next(iter(self._answers))]
        earlier, answer = self._answers[key]
        if earlier != digest:
            detail = f"The key {brief(key)} came with a different update. Use a new key for a new update."
            raise refuse("/idempotency_key", detail)
        return answer

    def estimate(self, at: Any = None) -> dict[str, Any]:
        """The estimate for the clock, or a forecast for the time `at`."""
        if at is None:
            return deepcopy(self._live.estimate)  # the caller may change it
        return self._live.forecast(read_value(at, self._unit, ("at",)))
