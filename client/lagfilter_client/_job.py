"""A submitted job."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, Literal, Self

from ._errors import JobFailed
from ._results import Estimate, Grid, Result, read_estimate, read_grid, read_result
from ._runs import read_runs
from ._transport import Transport

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Job:
    """A job on the service. `status`, `progress` and `error` are from the last reply; see `refresh`."""

    id: str
    status: Status
    progress: float
    error: str | None
    description: str | None

    def __init__(self, transport: Transport, body: dict[str, Any]) -> None:
        self._transport = transport
        self._path = f"/v1/jobs/{body['id']}"
        self._set_state(body)

    def __repr__(self) -> str:
        return f"<Job {self.id}: {self.status}, {self.progress:.0%}>"

    def refresh(self) -> Self:
        """Fetch the job's current `status`, `progress` and `error`."""
        self._set_state(self._transport.get(self._path))
        return self

    def request(self) -> dict[str, Any]:
        """The job as it was accepted, with any table's rows as lists. It can be submitted again."""
        return dict(self._transport.get(f"{self._path}/request"))

    def wait(
        self, *, progress: Callable[[float], object] | None = None, timeout: float | None = None
    ) -> Self:
        """Return once the job has succeeded, calling `progress` with the fraction done about once a second.

        Raises `JobFailed` if it fails or is cancelled, and `TimeoutError` after `timeout` seconds, which
        leaves it running.
        """
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        longest = min(1.0 if progress else 20.0, (self._transport.http.timeout.read or math.inf) / 2)
        while True:
            if progress:
                progress(self.progress)
            if self.status not in ("queued", "running"):
                self._raise_unless_succeeded()
                return self
            left = deadline - time.monotonic()
            if left <= 0:
                raise TimeoutError(f"Job {self.id} is still {self.status} after {timeout} s.")
            hold = int(min(left, longest))
            if hold == 0:  # the service holds a reply for whole seconds only
                time.sleep(min(left, 0.05))
            self._set_state(
                self._transport.request("GET", self._path, headers={"Prefer": f"wait={hold}"}).json()
            )

    def result(
        self,
        *,
        run: str | None = None,
        start: int | None = None,
        stop: int | None = None,
        stride: int | None = None,
    ) -> Result:
        """Wait for the job and fetch its result or one `run`'s, or the rows `[start:stop:stride]` of each."""
        self.wait()
        path, rows = f"{self._path}/result", {"start": start, "stop": stop, "stride": stride}
        body = self._transport.get(path, run=run, **rows)
        if not body.get("runs"):
            return read_result(body)
        return read_runs(body, self._transport.get_lines(path, format="jsonl", **rows))

    def grids(self, *, run: str | None = None) -> list[Grid]:
        """Wait for the job and fetch its grids. With runs, each has its own."""
        self.wait()
        listed = self._transport.get(f"{self._path}/grids", run=run)["grids"]
        return [
            read_grid(self._transport.get(f"{self._path}/grids/{k}", run=run)) for k in range(len(listed))
        ]

    def events(self, *, run: str | None = None, start: int = 0, stride: int = 1) -> Iterator[Estimate]:
        """Each estimate from row `start` on as it is computed, or only the rows that `stride` divides.

        Reconnects with no gap and no repeat. Raises `JobFailed` at the end unless the job succeeded, and
        the `run` too if one is chosen.
        """
        for event in self._transport.events(f"{self._path}/events", run=run, start=start, stride=stride):
            if event.name == "estimate":
                yield read_estimate(event.data, event.id)
            elif event.name == "end":
                if run is None:
                    self._set_state(event.data)
                if event.data["status"] != "succeeded":
                    raise JobFailed(self.id, event.data["status"], event.data["error"])
                return
            elif event.name == "deleted":
                raise JobFailed(self.id, "cancelled", "it has been deleted.")

    def cancel(self) -> Self:
        """Stop the job. `status` then tells whether it had already ended."""
        self._set_state(self._transport.request("POST", f"{self._path}/cancel").json())
        return self

    def delete(self) -> None:
        """Remove the job and its results, if they are still there."""
        self._transport.delete(self._path)

    def _set_state(self, body: dict[str, Any]) -> None:
        self.id, self.status = body["id"], body["status"]
        self.progress, self.error = body["progress"], body["error"]
        self.description = body.get("description")  # an older service does not say

    def _raise_unless_succeeded(self) -> None:
        if self.status != "succeeded":
            raise JobFailed(self.id, self.status, self.error)
