"""What the router does not do by itself: a sub-path, HEAD, and the list of a path's methods."""

from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.routing import Match
from starlette.types import Message, Scope, Send

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


def for_router(scope: Scope, root_path: str) -> Scope:
    """A copy of the scope in which HEAD is GET, and the path is below `root_path`.

    Some proxies strip the root from the path and some keep it, so both are accepted.
    """
    routed = {**scope, "method": "GET" if scope["method"] == "HEAD" else scope["method"]}
    if root_path:
        routed["root_path"] = root_path
        if not f"{scope['path']}/".startswith(f"{root_path}/"):
            routed |= {"path": root_path + scope["path"], "raw_path": root_path.encode() + scope["raw_path"]}
    return routed


def headers_only(send: Send) -> Send:
    """For HEAD: end the reply after its headers. A route that streams then stops, as for a closed reader."""

    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start":
            await send(message)
            await send({"type": "http.response.body", "body": b""})

    return sending


def allowed_methods(scope: Scope) -> str:
    """The value of `Allow` for this request's path. Each route knows only its own method."""
    where = {name: scope[name] for name in ("type", "path", "headers")} | {
        "root_path": scope.get("app_root_path", scope["root_path"])
    }
    found = [
        method
        for method in _METHODS
        if any(route.matches(where | {"method": method})[0] is Match.FULL for route in scope["app"].routes)
    ]
    if len(found) == len(_METHODS):  # a folder of static files, which matches whatever the method
        found = ["GET"]
    return ", ".join([*found, *["HEAD"] * ("GET" in found)])


def make_redirect_relative(headers: MutableHeaders) -> None:
    """Leave the scheme and host to the client: behind a proxy, those that we see are not the ones it used."""
    headers["Location"] = urlsplit(headers["Location"])._replace(scheme="", netloc="").geturl()
