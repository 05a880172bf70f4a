"""LAGFILTER_BROKER_URL in the form that kombu needs.

kombu takes the parameters of a Redis URL for its own, and fails on those that redis-py documents. Left to
itself, it also accepts any certificate.
"""

from typing import Any
from urllib.parse import parse_qsl, urlencode

from pydantic import TypeAdapter, ValidationError

_TRANSPORT_OPTIONS: dict[str, type] = {
    "socket_timeout": float,
    "socket_connect_timeout": float,
    "socket_keepalive": bool,
    "retry_on_timeout": bool,
    "health_check_interval": int,
    "max_connections": int,
    "client_name": str,
}
_KOMBUS_OWN = ("virtual_host", "userid", "password", "credential_provider", "connect_timeout", "heartbeat")
_TLS = (
    "ssl_cert_reqs",
    "ssl_check_hostname",
    "ssl_ca_certs",
    "ssl_ca_path",
    "ssl_ca_data",
    "ssl_certfile",
    "ssl_keyfile",
    "ssl_password",
    "ssl_ciphers",
)
_SYNONYMS = {"db": "virtual_host", "username": "userid"}


def for_kombu(url: str) -> tuple[str, dict[str, Any]]:
    """The URL, and the transport options taken out of it. Raises ValueError for a bad parameter."""
    options: dict[str, Any] = {}
    return ";".join(_one(each, options) for each in url.split(";")), options  # kombu tries each in turn


def _one(url: str, options: dict[str, Any]) -> str:
    address, _, query = url.partition("?")
    kept = {"ssl_cert_reqs": "required"} if address.startswith("rediss:") else {}
    for name, value in parse_qsl(query):
        if name in _TRANSPORT_OPTIONS:
            options[name] = _typed(name, value)
        elif name == "ssl_cert_reqs":
            kept[name] = value.lower().removeprefix("cert_")
            if kept[name] not in ("required", "optional", "none"):
                raise ValueError(f"expected ssl_cert_reqs=required, optional or none; got {value!r}")
        elif name == "db" and "socket:" not in address:
            address = "/".join([*address.split("/")[:3], value])
        elif (known := _SYNONYMS.get(name, name)) in (*_KOMBUS_OWN, *_TLS):
            kept[known] = value
        else:
            names = ", ".join([*_TRANSPORT_OPTIONS, *_TLS, *_SYNONYMS])
            raise ValueError(f"the parameter {name!r} is not known; expected some of {names}")
    return f"{address}?{urlencode(kept)}" if kept else address


def _typed(name: str, value: str) -> Any:
    try:
        return TypeAdapter(_TRANSPORT_OPTIONS[name]).validate_strings(value)
    except ValidationError as error:
        raise ValueError(f"{name} is {value!r}. {error.errors()[0]['msg']}") from None
