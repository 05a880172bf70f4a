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
from lagfilter.tables import MAX_FILES, TableFile, is_large, resolve_columns

_LARGE_JOB = 4 * 2**20  # bytes that take about a tenth of a second to parse


@dataclass(frozen=True)
class Upload:
    """A submission as it arrived: the job's JSON, and any tables."""

    job: bytes
    files: tuple[TableFile, ...] = ()


async def read_upload(request: Request, max_bytes: int) -> Upload:
    """Read the body: the job alone, or a form with the part `job` and a part `data` for each table."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/"):
        return Upload(await request.body())
    job, files = None, []
    async with request.form(
        max_files=4 * MAX_FILES, max_fields=4 * MAX_FILES, max_part_size=max_bytes
    ) as form:
        for name, part in form.multi_items():
            content = part.encode() if isinstance(part, str) else await part.read()
            if name == "data":
                files.append(TableFile(None if isinstance(part, str) else part.filename, content))
            elif name == "job" and job is None:
                job = content
            else:
                detail = "Expected one part `job`, and a part `data` for each table"
                raise refuse("", f"{detail}; got a further {name[:40]!r}.")
    if job is None:
        raise refuse("", "The part `job` is missing. With curl: -F job=@job.json -F data=@table.csv.")
    return Upload(job, tuple(files))


async def accept(upload: Upload, caller: Caller) -> Submission:
    """Run `check` off the event loop, within the caller's share.

    Parsing holds the interpreter's lock and would stall other requests, so a large upload goes to a helper.
    """
    large = len(upload.job) >= _LARGE_JOB or any(is_large(file.data) for file in upload.files)
    return await caller.check(check, upload, caller.service.settings.limits, large=large)


def check(upload: Upload, limits: Limits) -> Submission:
    """Parse and validate a job as the worker will, and encode it for storage. Raises InvalidProblem."""
    document, warnings = resolve_columns(parse_json(upload.job, limits), upload.files, limits)
    request = parse_job(document)
    rows = prepare(request, limits).rows
    encoded = codec.encode(request.document())
    # The worker never sees the tables, so the warnings about them are stored beside the request's fields.
    stored = codec.encode(request.document() | {"warnings": warnings}) if warnings else encoded
    return Submission(request.task, int(rows), stored, hashlib.sha256(encoded).hexdigest(), request.webhook)
