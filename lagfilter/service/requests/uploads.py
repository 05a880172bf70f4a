"""A submission's bytes turned into a checked request, ready to store."""

import hashlib
from dataclasses import dataclass

from fastapi import Request

from lagfilter.formats.json_input import parse_json
from lagfilter.service.caller import Caller
from lagfilter.solver import Limits, parse_job, prepare
from lagfilter.solver.errors import refuse
from lagfilter.store import codec
from lagfilter.store.jobs import Submission
from lagfilter.tables import resolve_columns

_LARGE_JOB, _LARGE_TABLE = 4 * 2**20, 2**20  # bytes that take about a tenth of a second to parse


@dataclass(frozen=True)
class Upload:
    """A submission as it arrived: the job's JSON, and the table and its file name if one was sent."""

    job: bytes
    data: bytes | None = None
    filename: str | None = None


async def read_upload(request: Request, max_bytes: int) -> Upload:
    """Read the body: the job alone, or a multipart form with the parts `job` and `data`."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/"):
        return Upload(await request.body())
    parts: dict[str, bytes] = {}
    filename = None
    async with request.form(max_files=8, max_fields=8, max_part_size=max_bytes) as form:
        for name, part in form.multi_items():
            if name not in ("job", "data") or name in parts:
                raise refuse(
                    "", f"Expected the parts `job` and `data`, once each; got a further {name[:40]!r}."
                )
            parts[name] = part.encode() if isinstance(part, str) else await part.read()
            if name == "data" and not isinstance(part, str):
                filename = part.filename
    if "job" not in parts:
        raise refuse("", "The part `job` is missing. With curl: -F job=@job.json -F data=@table.csv.")
    return Upload(parts["job"], parts.get("data"), filename)


async def accept(upload: Upload, caller: Caller) -> Submission:
    """Run `check` off the event loop, within the caller's share.

    Parsing holds the interpreter's lock and would stall other requests, so a large upload goes to a helper.
    """
    large = len(upload.job) >= _LARGE_JOB or len(upload.data or b"") >= _LARGE_TABLE
    return await caller.check(check, upload, caller.service.settings.limits, large=large)


def check(upload: Upload, limits: Limits) -> Submission:
    """Parse and validate a job as the worker will, and encode it for storage. Raises InvalidProblem."""
    document = parse_json(upload.job, limits)
    if upload.data is not None and isinstance(document, dict):
        document = resolve_columns(document, upload.data, upload.filename, limits)
    request = parse_job(document)
    rows = prepare(request, limits).rows
    encoded = codec.encode(request.document())
    return Submission(request.task, int(rows), encoded, hashlib.sha256(encoded).hexdigest(), request.webhook)
