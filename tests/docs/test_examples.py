"""Runs the examples in README.md and under docs/, with a real server in place of http://127.0.0.1:8000.

A page's blocks run in order in one scratch folder, and later ones see earlier ones' files and variables.

- `python` is executed. `sh`, `bash` and `shell` are run by bash, where curl fails on an HTTP error.
- `json` must parse, whole or as some fields of an object. A job is submitted and must succeed; a stream's
  request, or a model alone, must open a stream.
- A shell block that installs, deploys, starts a server or runs tests or benchmarks (SETUP) is left out.

A comment on the line above a block changes that:

    <!-- not run: the reason -->
    <!-- fails -->             the shell block must end in an error
    <!-- file: job.json -->    the block is saved under that name, and not run
    <!-- prints -->            the block before printed these lines, numbers to 2% or their last digit
"""

import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import lagfilter
from tests.harness.processes import environment

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SETUP = re.compile(
    r"^[^#\n]*\b(pip install|apt-get|git clone|docker|pytest|-m (venv|benchmarks|tests)|systemctl"
    r"|lagfilter (serve|worker|migrate))\b|^make\b",
    re.M,
)
FENCE = re.compile(r"^(?:<!-- ([^\n]*) -->\n+)?```(\w*)[^\n]*\n(.*?)^```$", re.M | re.S)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
BASH = """set -aeo pipefail
curl() {{ command curl {fail} --noproxy '*' "$@"; }}
[ ! -f .variables ] || source .variables
{script}
export -p > .variables
"""


@dataclass
class Block:
    where: str
    marker: str
    language: str
    text: str


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for found in FENCE.finditer(text):
        line = text.count("\n", 0, found.start(3))
        yield Block(f"{page.name}:{line}", found[1] or "", found[2], found[3])


def run_shell(block):
    fail = "" if re.search(r"curl.* (-[a-zA-Z]*f|--fail)", block.text) else "--fail-with-body"
    done = subprocess.run(
        ["bash", "-c", BASH.format(fail=fail, script=block.text)],
        env=environment() | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=180,
    )
    printed = done.stdout.decode(errors="replace")
    assert bool(done.returncode) == (block.marker == "fails"), (
        f"{block.where}\n{block.text}\n{printed[-3000:]}"
    )
    return printed


def run_json(block, server):
    text = block.text.strip()
    document = json.loads(f"{{{text}}}" if text.startswith('"') else text)
    fields = set(document) if isinstance(document, dict) else set()
    if {"type", "states", "dynamics"} <= fields:
        document, fields = {"model": document}, {"model"}
    if "model" not in fields or '"columns"' in text:
        return
    if fields & {"task", "observations", "output"}:
        server.finish(document)
    else:
        reply = server.http.post("/v1/streams", json=document)
        assert reply.status_code == 201, f"{block.where}: {reply.text}"


def same_line(shown, printed):
    shown, printed = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    return shown[::2] == printed[::2] and all(
        float(b)
        == pytest.approx(float(a), rel=0.02, abs=1.01 * 10.0 ** -len(a.partition(".")[2]) * ("." in a))
        for a, b in zip(shown[1::2], printed[1::2], strict=True)
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, server, tmp_path, monkeypatch, capsys):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "docs/images").mkdir(parents=True)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "__main__"}, ""
    for block in blocks(page):
        shell = block.language in ("sh", "bash", "shell")
        if block.marker.startswith("not run") or (shell and SETUP.search(block.text)):
            continue
        block.text = re.sub(r"(127\.0\.0\.1|localhost):8000", f"127.0.0.1:{server.port}", block.text)
        if shell or block.language == "python":
            elsewhere = set(re.findall(r"\w+://[\w.:-]+", block.text)) - {server.url}
            assert not elsewhere, f"{block.where} names another host: mark it <!-- not run: why -->"
        if block.marker.startswith("file: "):
            Path(block.marker.removeprefix("file: ")).write_text(block.text, encoding="utf-8")
        elif block.marker == "prints":
            for shown in block.text.splitlines():
                assert any(same_line(shown, line) for line in printed.splitlines()), (
                    f"{block.where}\n{printed}"
                )
        elif shell:
            printed = run_shell(block)
        elif block.language == "python":
            exec(compile(block.text, block.where, "exec"), names)
            printed = capsys.readouterr().out
        elif block.language == "json":
            run_json(block, server)


def test_the_recipes_give_no_warnings_and_are_exact_where_they_say_so():
    recipes = [block for block in blocks(ROOT / "docs/recipes.md") if block.language == "json"]
    results = [lagfilter.run(json.loads(block.text)) for block in recipes]
    assert [warning for result in results for warning in result.warnings] == []
    assert [result.approximation for result in results] == 3 * [None] + 3 * ["extended"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_is_overlooked(page):
    """One that is indented, say, would never be run."""
    assert 2 * len(list(blocks(page))) == len(re.findall(r"^\s*```", page.read_text(encoding="utf-8"), re.M))


def test_a_wrong_figure_or_word_is_noticed():
    assert same_line("gain 0.50 ± 0.01", "gain  0.505 ± 0.012")
    assert not same_line("gain 0.50 ± 0.01", "gain 0.55 ± 0.01")
    assert not same_line("3 rows", "4 rows")
    assert not same_line("gain 0.50", "tau 0.50")
