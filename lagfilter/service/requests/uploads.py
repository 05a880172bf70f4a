"""A submission's bytes turned into a checked request, ready to store."""

import hashlib
from contextlib import closing
from dataclasses import dataclass, replace

from fastapi import Request

from lagfilter.formats.json_input import parse_json
from lagfilter.formats.yaml_input import parse_yaml
from lagfilter.service.caller import Caller
from lagfilter.service.requests.bodies import is_slow_to_parse, says_yaml
from lagfilter.service.requests.earlier_models import refers_to_job, with_earlier_model
from lagfilter.solver import JobOfRuns, Limits, parse_job, prepare
from lagfilter.solver.errors import refuse
from lagfilter.store import codec
from lagfilter.store.database import Database
from lagfilter.store.jobs import Submission
from lagfilter.tables import MAX_FILES, TableFile, is_large, resolve_columns


@dataclass(frozen=True)
class Upload:
    """A submission as it arrived: the job's text, and any tables."""

    job: bytes
    files: tuple[TableFile, ...] = ()
    is_yaml: bool = False


async def read_upload(request: Request, max_bytes: int) -> Upload:
    """Read the body: the job alone, or a form with the part `job` and a part `data` for each table."""
    if not (content_type := request.headers.get("content-type", "")).lower().startswith("multipart/"):
        return Upload(await request.body(), is_yaml=says_yaml(content_type))
    job, files, is_yaml = None, [], False
    async with request.form(
        max_files=4 * MAX_FILES, max_fields=4 * MAX_FILES, max_part_size=max_bytes
    ) as form:
        for name, part in form.multi_items():
            content = part.encode() if isinstance(part, str) else await part.read()
            if name == "data":
                files.append(TableFile(None if isinstance(part, str) else part.filename, content))
            elif name == "job" and job is None:
                job = content
                if not isinstance(part, str):  # curl gives a .yaml file no type of its own
                    is_yaml = says_yaml(part.content_type) or str(part.filename).lower().endswith(
                        (".yaml", ".yml")
                    )
            else:
                detail = "Expected one part `job`, and a part `data` for each table"
                raise refuse("", f"{detail}; got a further {name[:40]!r}.")
    if job is None:
        raise refuse("", "The part `job` is missing. With curl: -F job=@job.json -F data=@table.csv.")
    return Upload(job, tuple(files), is_yaml)


async def accept(upload: Upload, caller: Caller) -> Submission:
    """Run `check` off the event loop, within the caller's share.

    Parsing holds the interpreter's lock and would stall other requests, so a large upload goes to a helper.
    """
    large = is_slow_to_parse(upload.job, upload.is_yaml) or any(is_large(file.data) for file in upload.files)
    settings = caller.service.settings
    return await caller.check(check, upload, settings.limits, settings.database, caller.owner, large=large)


def check(upload: Upload, limits: Limits, database_url: str, owner: str) -> Submission:
    """Parse and validate a job as the worker will, and encode it for storage. Raises InvalidProblem."""
    document = (parse_yaml if upload.is_yaml else parse_json)(upload.job, limits)
    if refers_to_job(document):
        with closing(Database(database_url)) as database:  # this may be a helper process, which has none open
            document = with_earlier_model(document, database, owner)
    document, warnings = resolve_columns(document, upload.files, limits)
    request = parse_job(document)
    job, fields = prepare(request, limits), request.document()
    encoded = codec.encode(fields)
    # The worker never sees the tables, so the warnings about them are stored beside the request's fields.
    stored = codec.encode(fields | {"warnings": warnings}) if warnings else encoded
    fingerprint = hashlib.sha256(encoded).hexdigest()
    names = tuple(file.name for file in upload.files if file.name)
    submission = Submission(
        request.task, int(job.rows), stored, fingerprint, request.webhook, request.description, names
    )
    if isinstance(job, JobOfRuns):
        return replace(
            submission, run_rows=job.run_rows, common_request=codec.encode(fields | {"runs": None})
        )
    return submission
