"""A client for the lagfilter service. Start from `Client`."""

from ._client import Client
from ._errors import ApiError, Fault, InvalidWebhook, JobFailed, LagfilterError, Unreachable
from ._job import Job
from ._results import Estimate, Grid, Lagged, Result
from ._stream import Stream
from ._webhooks import verify_webhook

__all__ = [
    "ApiError",
    "Client",
    "Estimate",
    "Fault",
    "Grid",
    "InvalidWebhook",
    "Job",
    "JobFailed",
    "LagfilterError",
    "Lagged",
    "Result",
    "Stream",
    "Unreachable",
    "verify_webhook",
]
