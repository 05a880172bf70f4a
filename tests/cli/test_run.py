"""`lagfilter run` and `lagfilter example`, in this process and against real servers."""

import json
import os
import pty
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from lagfilter.builtin_examples import list_examples
from lagfilter.cli import main
from tests.harness.processes import LAGFILTER, environment, wait_until
from tests.page.jobs import SLOW

# A constant of prior N(0, 1), read as 1 and 2 with unit noise, is N(1, 1/3).
YAML = """
model:
  type: delay
  states: [on]
  dynamics: {noise: 0}
  sensors: {probe: {terms: [{matrix: 1}], noise: 1}}
  initial: {mean: [0], covariance: 1}
observations:
  probe: {times: [2026-03-04T10:00:00Z, 2026-03-04T10:00:10Z], values: [1, 2]}
options: {tolerance: 1e-3}
"""
FROM_TABLE = YAML.split("  probe: {times")[0] + "  probe: {columns: {times: t, values: y}}\n"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LAGFILTER_API_KEY", raising=False)


@pytest.fixture(params=["here", "on a service"])
def where(request):
    return [] if request.param == "here" else ["--url", request.getfixturevalue("server").url]


def lagfilter(*arguments, stdin=None, code=0, **env):
    result = CliRunner().invoke(main, arguments, input=stdin, env=env, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_a_yaml_job_gives_a_summary_a_result_and_a_picture(where):
    Path("job.yaml").write_text(YAML)
    printed = lagfilter("run", "job.yaml", "--out", "out.json", "--plot", "out.PNG", *where)
    assert "at 2026-03-04T10:00:10Z" in printed
    assert "on  1.00 ± 0.58" in printed
    result = json.loads(Path("out.json").read_bytes())
    assert np.ravel(result["covariance"]) == pytest.approx([1 / 2, 1 / 3])
    assert Path("out.PNG").read_bytes().startswith(b"\x89PNG")


def test_a_nonlinear_model_is_said_to_be_approximated(where):
    for equation, approximation in (("2*on", None), ("exp(on/100)", "extended")):
        job = YAML.replace("terms: [{matrix: 1}]", f"equations: {equation}")
        printed = lagfilter("run", "-", "--out", "out.npz", *where, stdin=job)
        assert ("approximation: extended" in printed) == bool(approximation)
        with np.load("out.npz") as arrays:
            assert arrays.get("approximation") == approximation
            assert json.loads(arrays["summary"].item())["approximation"] == approximation


def test_a_table_goes_in_and_csv_or_npz_come_out(where):
    Path("log.csv").write_bytes("Run 7\r\nT;Y\r\n0,5;1\r\n1,5;2,0\r\n".encode("utf-16"))
    for name in ("out.csv", "out.npz"):
        lagfilter("run", "-", "--data", "log.csv", "--out", name, *where, stdin=FROM_TABLE)
    assert np.loadtxt("out.csv", delimiter=",", skiprows=1)[-1] == pytest.approx([1.5, 1, 3**-0.5])
    assert np.load("out.npz")["mean"].ravel() == pytest.approx([0.5, 1])


def test_an_invalid_job_exits_with_2_and_names_the_field(where):
    printed = lagfilter("run", "-", *where, stdin=YAML.replace("noise: 0", "noize: 0"), code=2)
    assert "/model/dynamics/noize: Unknown field 'noize'. Did you mean 'noise'?" in printed
    Path("log.csv").write_text("t,y\n03/04/2026,1\n")
    printed = lagfilter("run", "-", "--data", "log.csv", *where, stdin=FROM_TABLE, code=2)
    assert "/table/date_order: log.csv: Row 2, column 't'" in printed


def test_a_failed_job_exits_with_1_and_leaves_the_old_file(where):
    Path("out.json").write_text("old")
    exact = YAML.replace("noise: 1", "noise: 0")
    assert "The job failed." in lagfilter("run", "-", "--out", "out.json", *where, stdin=exact, code=1)
    assert Path("out.json").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "stdin", "words"),
    [
        (["missing.json"], "", "No such file"),
        (["-"], "", "empty"),
        (["-"], '\ufeff{"model": }', "line 1, column"),
        (["-"], "model: [1\nb: 2", "YAML at line 2"),
        (["-"], "just words", "object"),
        (["-"], FROM_TABLE, "--data"),
        (["-", "--out", "out.xls"], YAML, ".json, .csv, .npz"),
        (["-", "--plot", "no/out.png"], YAML, "no folder"),
        (["-", "--data", "log.csv", "--out", "log.csv"], FROM_TABLE, "overwrite"),
    ],
)
def test_mistakes_exit_with_2_and_say_what_to_change(arguments, stdin, words):
    Path("log.csv").write_text("t,y\n1,2\n")
    assert words in lagfilter("run", *arguments, stdin=stdin, code=2)


def test_each_bad_setting_is_named():
    printed = lagfilter("run", "-", stdin=YAML, code=2, LAGFILTER_MAX_STATES="few", LAGFILTER_ROOT_PATH="x")
    assert "LAGFILTER_MAX_STATES: " in printed
    assert "LAGFILTER_ROOT_PATH: expected a path" in printed


def test_a_service_that_cannot_be_used_exits_with_3(keyed_server):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert "Cannot reach" in lagfilter("run", "-", "--url", url, stdin=YAML, code=3)
    assert "--key" in lagfilter("run", "-", "--url", keyed_server.url, stdin=YAML, code=3)
    assert "1.00 ± 0.58" in lagfilter(
        "run", "-", "--url", keyed_server.url, stdin=YAML, LAGFILTER_API_KEY="first-key"
    )


def test_a_terminal_gets_a_progress_bar_and_an_interrupt_cancels_the_job(server):
    Path("slow.json").write_text(json.dumps(SLOW))
    screen, terminal = pty.openpty()
    command = [*LAGFILTER, "run", "slow.json", "--url", server.url]
    with subprocess.Popen(command, stderr=terminal, env=environment() | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        while b"running" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    os.close(screen)
    assert b"%" in shown
    wait_until(lambda: server.http.get("/v1/jobs").json()["jobs"][0]["status"] == "cancelled", 30)


def test_a_small_job_loads_neither_the_service_nor_what_only_fits_and_compiling_need(tmp_path):
    (tmp_path / "job.yaml").write_text(YAML)
    lagfilter("run", str(tmp_path / "job.yaml"))  # so that its kernels are cached
    needless = {"scipy.optimize", "scipy.sparse", "numba.np.arraymath", "matplotlib", "httpx", "sqlalchemy"}
    script = (
        "import sys; from lagfilter.cli import main\n"
        "main(sys.argv[1:], standalone_mode=False)\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, "run", tmp_path / "job.yaml"], text=True)
    assert not needless & set(loaded.split())


def test_help_and_examples_import_nothing_heavy():
    script = (
        "import sys; from lagfilter.cli import main\n"
        "for words in ('--help', 'run --help', 'example'): main(words.split(), standalone_mode=False)\n"
        "assert not {'numpy', 'pydantic', 'numba', 'fastapi', 'httpx'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("example", list_examples(), ids=lambda example: example["name"])
def test_every_example_is_listed_and_runs_with_a_model_that_suits_its_data(example):
    assert example["description"].split()[0] in lagfilter("example").split(example["name"] + "  ")[1]
    data = []
    if example["table"]:
        Path("table.csv").write_text(lagfilter("example", example["table"]), encoding="utf-8")
        data = ["--data", "table.csv"]
    lagfilter("run", "-", "--out", "out.jsonl", *data, stdin=lagfilter("example", example["name"]))
    for result in map(json.loads, Path("out.jsonl").read_bytes().strip().split(b"\n")):  # one for each run
        assert result["times"]
        assert result["warnings"] == []
        if result["task"] not in ("covariance", "simulate"):  # which have no data to suit
            assert result["sensors"]
            for report in result["sensors"].values():
                assert report["nis_range"][0] <= report["mean_nis"] <= report["nis_range"][1]


def test_an_unknown_example_lists_the_known():
    assert "dead-time" in lagfilter("example", "../README", code=2)


def test_a_result_too_wide_for_a_workbook_fails_as_a_file_that_cannot_be_written(monkeypatch):
    monkeypatch.setattr("lagfilter.formats.xlsx_output._MOST_COLUMNS", 2)
    Path("job.yaml").write_text(YAML)
    assert "columns, and a sheet takes 2" in lagfilter("run", "job.yaml", "--out", "out.xlsx", code=1)
    assert not Path("out.xlsx").exists()
