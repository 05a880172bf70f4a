"""What a call can raise."""

from collections.abc import Sequence
from dataclasses import dataclass


class LagfilterError(Exception):
    """The base of this package's errors.

    `idempotency_key` is the key that the failed request carried, if any. Repeating the call with it
    is safe even when nobody knows whether the first one took effect.
    """

    idempotency_key: str | None = None


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a request: where (a JSON pointer), and what to change."""

    pointer: str
    detail: str


class ApiError(LagfilterError):
    """The service answered with an error. `errors` points to the fields at fault."""

    def __init__(self, status: int, detail: str, errors: Sequence[Fault] = ()) -> None:
        super().__init__(status, detail, errors)
        self.status = status
        self.detail = detail
        self.errors = list(errors)

    def __str__(self) -> str:
        faults = "".join(f"\n  {fault.pointer or '/'}: {fault.detail}" for fault in self.errors)
        return f"HTTP {self.status}: {self.detail}{faults}"


class Unreachable(LagfilterError):
    """No answer came, however often the request was repeated."""


class InvalidWebhook(LagfilterError):
    """A request to a webhook is not one that the service has just signed."""


class JobFailed(LagfilterError):
    """The job ended without a result: `status` is `failed` or `cancelled`."""

    def __init__(self, job_id: str, status: str, reason: str | None) -> None:
        super().__init__(job_id, status, reason)
        self.job_id = job_id
        self.status = status
        self.reason = reason

    def __str__(self) -> str:
        outcome = "was cancelled" if self.status == "cancelled" else self.status
        return f"Job {self.job_id} {outcome}" + (f": {self.reason}" if self.reason else ".")
