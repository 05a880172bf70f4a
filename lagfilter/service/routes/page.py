"""The web page, and the few routes that only it uses. They are no part of the API."""

from importlib.resources import files
from pathlib import Path
from typing import Any

from anyio import to_thread
from fastapi import APIRouter, Request
from fastapi.responses import FileResponse

from lagfilter import tables
from lagfilter.builtin_examples import example_files, list_examples
from lagfilter.formats.json_input import parse_json
from lagfilter.service.context import CurrentService, Owner
from lagfilter.service.requests import uploads
from lagfilter.service.responses.problems import HttpError

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parent.parent / "page"
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_FILES = {path.name: path for path in _FOLDER.iterdir() if path.suffix in _MEDIA_TYPES}
_FILES["plotly.js"] = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
# Has the browser refuse anything from another host. Inline styles are allowed because Plotly writes them.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' blob: data:; "
    "base-uri 'none'; frame-ancestors 'none'"
)
_FRESH = {"Cache-Control": "no-cache"}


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


@router.get("/page/{name}")
def get_page_file(name: str) -> FileResponse:
    """One of the page's scripts, styles or icons."""
    if name not in _FILES:
        raise HttpError(404, f"The page has no file {name[:64]!r}.")
    headers = {"Cache-Control": "max-age=86400"} if name == "plotly.js" else _FRESH
    return FileResponse(_FILES[name], media_type=_MEDIA_TYPES[_FILES[name].suffix], headers=headers)


@router.post("/page/preview")
async def preview_table(request: Request, service: CurrentService, _: Owner) -> dict[str, Any]:
    """A table's columns and first rows. The part `job` holds just the `table` object."""
    upload = await uploads.read_upload(request, service.settings.max_body_bytes)
    table = await to_thread.run_sync(parse_json, upload.job, service.settings.limits)
    return await to_thread.run_sync(tables.preview, upload.files[0].data if upload.files else b"", table)
