"""The web page, and the few routes that only it uses. They are no part of the API."""

import math
from importlib.resources import files
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse

from lagfilter import tables
from lagfilter.builtin_examples import example_files, list_examples
from lagfilter.formats.json_input import parse_json
from lagfilter.service.caller import CurrentCaller, holding
from lagfilter.service.context import CurrentService, Owner
from lagfilter.service.requests import uploads
from lagfilter.service.requests.chosen_runs import SucceededSingle
from lagfilter.service.requests.yaml_lines import read_with_lines
from lagfilter.service.responses.problems import HttpError
from lagfilter.service.responses.signals import thinned_signals
from lagfilter.service.responses.tree import TreeResponse
from lagfilter.service.routes.streams import OwnedStream
from lagfilter.solver import Limits
from lagfilter.store import codec, results
from lagfilter.store.stream_log import Log

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parent.parent / "page"
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_FILES = {
    path.relative_to(_FOLDER).as_posix(): path for path in _FOLDER.rglob("*") if path.suffix in _MEDIA_TYPES
}
_FILES["plotly.js"] = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
# Has the browser refuse anything from another host. Inline styles are allowed because Plotly writes them.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' blob: data:; "
    "base-uri 'none'; frame-ancestors 'none'"
)
_FRESH = {"Cache-Control": "no-cache"}
_LARGE_TEXT = 2**17  # bytes of YAML that take about a tenth of a second to parse


@router.get("/")
def get_page() -> FileResponse:
    """The page's HTML."""
    return FileResponse(_FOLDER / "index.html", headers={"Content-Security-Policy": _POLICY} | _FRESH)


@router.get("/page/examples")
def get_examples() -> list[dict[str, str]]:
    """The list of built-in examples."""
    return list_examples()


@router.get("/page/examples/{name}")
def get_example(name: str) -> FileResponse:
    """One example's job or table."""
    if name not in example_files():
        raise HttpError(404, f"There is no example {name[:64]!r}.")
    return FileResponse(example_files()[name])


@router.post("/page/preview")
async def preview_table(request: Request, caller: CurrentCaller) -> dict[str, Any]:
    """A table's columns and first rows. The part `job` holds just the `table` object."""
    async with caller.receiving():
        upload = await uploads.read_upload(request, caller.service.settings.max_body_bytes)
        data = upload.files[0].data if upload.files else b""
        large = len(upload.job) >= _LARGE_TEXT or tables.is_large(data)
        return await caller.check(_preview, upload.job, data, caller.service.settings.limits, large=large)


def _preview(table: bytes, data: bytes, limits: Limits) -> dict[str, Any]:
    return tables.preview(data, parse_json(table, limits))


@router.post("/page/yaml")
async def read_yaml(request: Request, caller: CurrentCaller) -> TreeResponse:
    """The document that a text in YAML stands for, and the line of each of its fields."""
    async with caller.receiving():
        body, limits = await request.body(), caller.service.settings.limits
        return TreeResponse(await caller.check(read_with_lines, body, limits, large=len(body) >= _LARGE_TEXT))


@router.get("/page/jobs/{job_id}/signals", dependencies=[holding("reads")])
def get_signals(
    service: CurrentService, subject: SucceededSingle, start: float = -math.inf, stop: float = math.inf
) -> TreeResponse:
    """The job's series between two times, thinned for drawing."""
    summary = results.read_summary(service.database, subject.job_id, subject.run)
    request = results.read_common_request(service.database, subject.job_id)
    return TreeResponse(thinned_signals(summary, request, (start, stop)))


@router.get("/page/streams/{stream_id}/model", dependencies=[holding("reads")])
def get_stream_model(service: CurrentService, owner: Owner, stream: OwnedStream) -> TreeResponse:
    """The model with which a stream was opened."""
    return TreeResponse(codec.decode(Log(service.database, owner, stream.id).request(0))["model"])


@router.get("/page/{name:path}")
def get_page_file(name: str) -> FileResponse:
    """One of the page's scripts, styles or icons."""
    if name not in _FILES:
        raise HttpError(404, f"The page has no file {name[:64]!r}.")
    headers = {"Cache-Control": "max-age=86400"} if name == "plotly.js" else _FRESH
    return FileResponse(_FILES[name], media_type=_MEDIA_TYPES[_FILES[name].suffix], headers=headers)
