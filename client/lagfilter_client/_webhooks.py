"""Checking that a webhook came from the service, as the Standard Webhooks specification says."""

import base64
import hmac
import json
import time
from collections.abc import Mapping
from typing import Any

from ._errors import InvalidWebhook


def verify_webhook(
    body: bytes, headers: Mapping[str, str], secret: str, *, tolerance: float = 300.0
) -> dict[str, Any]:
    """The job's record in a webhook. Raises `InvalidWebhook` unless it was signed with `secret` just now.

    `body` is the request's bytes as they came, and `secret` the service's LAGFILTER_WEBHOOK_SECRET. One that
    was signed more than `tolerance` seconds ago is refused, so that a recording of it cannot be sent again.
    """
    if not isinstance(body, bytes | bytearray):
        raise TypeError(f"Expected the request's body as bytes, before parsing; got {type(body).__name__}.")
    keys = _keys(secret)
    given = {name.lower(): value for name, value in headers.items()}
    name, stamp, signatures = (given.get(f"webhook-{part}", "") for part in ("id", "timestamp", "signature"))
    if not (name and signatures and stamp.isdecimal() and len(stamp) < 20):
        raise InvalidWebhook("Expected the headers webhook-id, webhook-timestamp and webhook-signature.")
    signed = f"{name}.{stamp}.".encode(errors="replace") + body
    expected = [b"v1," + base64.b64encode(hmac.digest(key, signed, "sha256")) for key in keys]
    sent = signatures.encode(errors="replace").split()
    if not any(hmac.compare_digest(one, other) for one in expected for other in sent):
        raise InvalidWebhook("The signature does not fit this body and secret.")
    if abs(apart := time.time() - int(stamp)) > tolerance:
        raise InvalidWebhook(
            f"It was signed {apart:.0f} s ago by this clock, and {tolerance:g} s is allowed."
        )
    return dict(json.loads(body))


def _keys(secret: str) -> list[bytes]:
    texts = [text.removeprefix("whsec_").rstrip("=") for text in secret.replace(",", " ").split()]
    try:
        keys = [base64.b64decode(text + "=" * (-len(text) % 4), validate=True) for text in texts]
    except ValueError:
        keys = []
    if not keys or not all(keys):
        raise ValueError("Expected a secret of the form whsec_BASE64.")
    return keys
