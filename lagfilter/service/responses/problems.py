"""Every error as application/problem+json (RFC 9457). Routes raise, and `explain` chooses the answer."""

import errno
import json
import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from lagfilter.solver.errors import Fault, InvalidProblem, SolveFailed
from lagfilter.store.codec import UnknownFormat
from lagfilter.store.database import Unavailable
from lagfilter.store.results import Gone
from lagfilter.store.stream_log import Trimmed

MEDIA_TYPE = "application/problem+json"
_LEFT = 499  # nginx's status for a request whose caller left. Only the log and the metrics see it.
log = logging.getLogger(__name__)


class HttpError(Exception):
    """Raise it to answer with an error. Without `errors`, `detail` is listed as the only one."""

    def __init__(
        self, status: int, detail: str, errors: Iterable[Fault] = (), headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail
        self.errors = list(errors) or [Fault("", detail)]
        self.headers = headers

    def response(self) -> Response:
        """The error as a problem+json response."""
        body = {
            "type": "about:blank",
            "title": "Client Closed Request" if self.status == _LEFT else HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": self.detail,
            "errors": [{"pointer": fault.pointer, "detail": fault.detail} for fault in self.errors],
        }
        text = json.dumps(body, ensure_ascii=False).encode(errors="replace")
        return Response(text, self.status, self.headers, MEDIA_TYPE)


class CallerLeft(Exception):
    """The connection has closed, so the request's work was stopped."""


def retry_later(status: int, detail: str, seconds: int = 5) -> HttpError:
    """A 429 or 503, with Retry-After."""
    return HttpError(status, detail, headers={"Retry-After": str(seconds)})


def invalid(faults: list[Fault]) -> HttpError:
    """A 422 that lists these faults, with the first as its detail."""
    first = faults[0]
    detail = f"{first.pointer}: {first.detail}" if first.pointer else first.detail
    return HttpError(422, detail + (f" (and {len(faults) - 1} more)" if faults[1:] else ""), faults)


def explain(request: Request, error: Exception) -> HttpError:
    """The HTTP error for an exception from a route. An unexpected one is logged, and becomes a 500."""
    match error:
        case HttpError():
            return error
        case InvalidProblem():
            return invalid(error.errors)
        case SolveFailed():
            return HttpError(422, str(error))
        case RequestValidationError():
            return invalid([_parameter_fault(fault) for fault in error.errors()])
        case HTTPException(status_code=404):
            return HttpError(404, f"There is nothing at {request.url.path}. /docs lists the routes.")
        case HTTPException(status_code=405):
            return HttpError(
                405, "This path does not take this method. The header Allow lists those it does."
            )
        case HTTPException():
            return HttpError(error.status_code, error.detail, headers=error.headers)
        case ClientDisconnect():
            return HttpError(400, "The connection closed before the whole body had come.")
        case CallerLeft():
            return HttpError(_LEFT, "The connection closed before the answer was ready.")
        case Trimmed():
            return retry_later(503, "The stream's log was trimmed while it was being read. Try again.", 0)
        case Gone():
            return HttpError(404, "The job was deleted while it was being read.")
        case UnknownFormat():
            return HttpError(503, str(error))
        case Unavailable():
            log.error("the database is unavailable", extra={"reason": str(error)})
            return retry_later(503, f"{error.cause} Try again later.")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG) | MemoryError():
            log.error("out of space", exc_info=error)
            return retry_later(503, "The service is out of disk space or memory. Try again later.")
    log.error("unexpected error", exc_info=error)
    return HttpError(500, "A fault in lagfilter. The log has the cause, under this answer's X-Request-ID.")


def _parameter_fault(fault: Mapping[str, object]) -> Fault:
    location = fault["loc"]
    place, name = location[:2] if isinstance(location, tuple) and len(location) > 1 else ("request", "")
    got = str(fault.get("input"))[:80]
    return Fault(f"/{name}", f"In the {place}, {name} is {got!r}. {fault['msg']}.")


def install(app: FastAPI) -> None:
    """Have `explain` answer FastAPI's own errors too. Other exceptions reach it through the middleware."""

    async def handle(request: Request, error: Exception) -> Response:
        return explain(request, error).response()

    app.add_exception_handler(HTTPException, handle)
    app.add_exception_handler(RequestValidationError, handle)
