"""Every source path, relative link and heading that the docs name exists."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCE_FOLDERS = ("lagfilter", "client", "tests", "benchmarks", "examples", ".ci")
SOURCES = [
    f"/{path.relative_to(ROOT).as_posix()}{'/' if path.is_dir() else ''}"
    for folder in SOURCE_FOLDERS
    for path in (ROOT / folder, *(ROOT / folder).rglob("*"))
]
# A file of code, a folder with its closing slash, or anything below a source folder.
SOURCE_PATH = re.compile(
    rf"\w[\w/]*(\.py|\.js|\.html|/)|({'|'.join(map(re.escape, SOURCE_FOLDERS))})/[\w./-]+"
)
PLACEHOLDER = "NNNN"


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def missing_paths(text):
    """Pages leave out leading folders, so a path counts as found if a real one ends with it."""
    named = [span for span in re.findall(r"`([^`]+)`", text) if SOURCE_PATH.fullmatch(span)]
    return [
        path
        for path in named
        if PLACEHOLDER not in path and not any(real.endswith((f"/{path}", f"/{path}/")) for real in SOURCES)
    ]


def anchors(page):
    """The fragments that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(text, page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", text)):
        name, _, fragment = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (fragment and fragment not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_source_paths_exist(page):
    assert missing_paths(prose(page)) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    assert broken_links(prose(page), page) == []


def test_wrong_references_are_noticed():
    paths = "`engine/forward.py`, `plan/forward.py`, `tasks/`, `chores/`, `examples/none.json`, `a/b`"
    assert missing_paths(paths) == ["plan/forward.py", "chores/", "examples/none.json"]
    links = "[a](docs/http.md#results) [b](docs/http.md#none) [c](none.md) [d](#limits) [e](#none)"
    assert broken_links(links, ROOT / "README.md") == ["docs/http.md#none", "none.md", "#none"]
