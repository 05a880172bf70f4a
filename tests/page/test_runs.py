"""Runs on the page."""

import json

from playwright.sync_api import expect

from tests.page.using import HOSTILE, choose_files, control, finished, id_of, press, run, trace
from tests.runs.jobs import ODD, mixed_job
from tests.runs.test_pooling import step_tests


def test_a_run_column_is_chosen_and_then_a_run(visit, keyed_server):
    lines = ["Test,Time,Valve,Level"]
    for name, test in zip(["1", HOSTILE], step_tests([3.4] * 2, [20, 50]).values(), strict=True):
        rows, step = test["observations"]["y"], test["inputs"]["u"]["values"]
        lines += [
            f"{name},{t},{step[int(t >= 10)]},{y}" for t, y in zip(rows["times"], rows["values"], strict=True)
        ]
    page = visit()
    choose_files(page, {"tests.csv": "\n".join(lines)})
    page.get_by_label("Run column").select_option("Test")
    expect(control(page, "Output", "What responded")).to_have_value("Level")
    run(page, "#find")
    page.select_option("#run-choice", HOSTILE)
    expect(page.locator("#facts")).to_contain_text(HOSTILE)
    finished(page)
    press(page, "Edit")
    expect(page.locator("#request")).to_have_attribute("data-pane", "written")
    edited = keyed_server.result(run(page))
    assert (len(edited["times"]), round(edited["sensors"]["Level"]["values"][0][0])) == (55, 50)

    page = visit(f"#{id_of(keyed_server.finish(mixed_job()))}")
    expect(page.locator("#all-runs")).to_contain_text("1 of the 3 runs failed")
    page.select_option("#run-choice", "wild")
    expect(page.locator("#failure")).to_contain_text("overflows")
    page.select_option("#run-choice", ODD)
    finished(page)
    assert trace(page, "filtered ±2σ")["x"] == [0.5, 1, 4, 5, 7]
    with page.expect_download() as saved:
        press(page, "JSON")
    assert json.loads(saved.value.path().read_bytes())["times"] == [0.5, 1, 4, 5, 7]
