"""What happens around every request."""

import logging
import re
import time
import uuid
from contextlib import ExitStack

from fastapi import Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from lagfilter import logs
from lagfilter.service import metrics
from lagfilter.service.context import note_arrival
from lagfilter.service.requests import guards, routing
from lagfilter.service.responses.problems import explain
from lagfilter.settings import Settings

log = logging.getLogger(__name__)
_MONITORING_PATHS = ("/healthz", "/readyz", "/metrics")


class RequestMiddleware:
    """Gives a request an id, applies the guards, turns an exception into an error response, and logs it."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app = app
        self.settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        method, scope = scope["method"], routing.for_router(scope, self.settings.root_path)
        send = routing.headers_only(send) if method == "HEAD" else send
        request, began, status = Request(scope), time.perf_counter(), 0
        request_id = request.headers.get("x-request-id", "")
        if not re.fullmatch(r"[\w.:-]{1,128}", request_id, re.ASCII):
            request_id = uuid.uuid4().hex

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers["X-Request-ID"] = request_id
                headers["X-Content-Type-Options"] = "nosniff"
                if status == 405:
                    headers["Allow"] = routing.allowed_methods(scope)
                elif status == 307:
                    routing.make_redirect_relative(headers)
            await send(message)

        with logs.tagged(request_id=request_id), ExitStack() as scope["until_answered"]:
            try:
                note_arrival(request)
                guards.check_site(request, self.settings)
                await self.app(
                    scope, guards.limited(request, receive, self.settings.max_body_bytes), send_with_headers
                )
            except Exception as error:
                if status:
                    raise  # the reply has begun: uvicorn drops the connection, so the client sees it is cut
                await explain(request, error).response()(scope, receive, send_with_headers)
            finally:
                _record(method, scope, status, time.perf_counter() - began)


def _record(method: str, scope: Scope, status: int, seconds: float) -> None:
    metrics.count_request(method, getattr(scope.get("route"), "path", "other"), status, seconds)
    ids = {name: value for name, value in scope.get("path_params", {}).items() if name.endswith("_id")}
    facts = {"method": method, "path": scope["path"], "status": status, "seconds": round(seconds, 4)}
    monitoring = scope["path"].removeprefix(scope["root_path"]) in _MONITORING_PATHS
    log.log(logging.DEBUG if monitoring else logging.INFO, "request", extra=facts | ids)
