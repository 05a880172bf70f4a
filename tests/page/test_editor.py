"""Jobs that are written, in JSON or YAML."""

import json
import os
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.page.using import (
    CONSTANT,
    HOSTILE,
    choose_files,
    control,
    finished,
    id_of,
    open_editor,
    press,
    run,
    trace,
)

YAML = """# A constant, read by a gauge.
observations:
  gauge: {times: [0], values: [7]}

# The model is trusted.
model:
  type: delay
  states: [level]
  dynamics: {noise: 0}
  sensors:
    gauge:
      equations: level
      noise: 1e0  # from its data sheet
  initial: {mean: [0], covariance: 1}
"""


def test_errors_stand_beside_their_lines(visit):
    page = open_editor(visit())
    example = page.input_value("#job")
    for text, right, wrong, words in (
        (example, '"noise": 0.03', '"nosie": 0.03', "Did you mean 'noise'?"),
        (example, '"noise": 0.03', '"noise" 0.03', "not valid JSON"),
        (example, "valve(t - 4)", "valv(t - 4)", "'valve'"),
        (YAML, "equations: level", "equations: levle", "'level'"),
        (YAML, "type: delay", "type: delay: 3", "not valid YAML"),
    ):
        broken = text.replace(right, wrong)
        line = broken[: broken.index(wrong)].count("\n")
        page.fill("#job", broken)
        expect(page.locator("#highlights div")).to_have_count(0)
        page.click("#run")
        expect(page.locator("#highlights span")).to_contain_text(words)
        expect(page.locator("#highlights span")).to_be_in_viewport()
        expect(page.locator("#faults")).to_contain_text(f"Line {line + 1}")
        expect(page.locator("#highlights div")).to_have_css("top", f"{19 * line}px")


def test_a_dropped_table_is_chosen_into_yaml_run_and_copied_as_curl(keyed_server, visit, tmp_path):
    page = visit(key=None)
    expect(page.locator("#notice")).to_contain_text("API key")
    page.fill("#key", "first-key")
    page.press("#key", "Enter")
    expect(page.locator("#notice")).to_be_hidden()

    table = tmp_path / "it's; a log.csv"
    table.write_text(
        "Day;Clock;Tag;<b>Level</b>\n2026-D093;1000;no;1,0\n2026-D093;1000;B;9\n2026-D093;1100;no;2,0\n"
    )
    open_editor(page, YAML).evaluate(
        """([name, text]) => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([text], name));
            drop.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
        }""",
        [table.name, table.read_text()],
    )
    expect(page.locator("#choosers th")).to_have_text(["Day", "Clock", "Tag", "<b>Level</b>"])
    control(page, "Sensor gauge", "Value").select_option("<b>Level</b>")
    expect(control(page, "Sensor gauge", "Time between rows")).to_be_visible()
    control(page, "Sensor gauge", "Time").select_option("Day")
    press(page, "+ column")
    expect(control(page, "Sensor gauge", "Time, part 2")).to_have_value("Clock")
    page.locator("#choosers").get_by_text("Only some rows").click()
    control(page, "Sensor gauge", "Rows where").select_option("Tag")
    expect(control(page, "Sensor gauge", "is")).to_have_value("no")
    page.click("#run")
    expect(page.locator("#choosers .fault")).to_contain_text("time_format")
    page.locator("#choosers").get_by_label("Time format").fill("%Y-D%j %H%M")  # the refusal has unfolded it
    run(page)
    assert trace(page, "filtered ±2σ")["x"] == ["2026-04-03T10:00:00.000Z", "2026-04-03T11:00:00.000Z"]
    assert trace(page, "filtered ±2σ")["y"] == pytest.approx([0.5, 1])
    assert [line for line in page.input_value("#job").splitlines() if "#" in line] == [
        line for line in YAML.splitlines() if "#" in line
    ]

    page.click("#copy")
    expect(page.locator("#curl")).to_be_visible()
    command = page.input_value("#curl")
    assert "first-key" not in command
    assert "wait=25" in command
    env = os.environ | {"LAGFILTER_API_KEY": "first-key", "no_proxy": "*"}
    job = json.loads(subprocess.run(["sh", "-c", command], cwd=tmp_path, env=env, capture_output=True).stdout)
    assert np.ravel(keyed_server.result(f"/v1/jobs/{job['id']}")["mean"]) == pytest.approx([0.5, 1])
    page.fill("#job", YAML)
    expect(page.locator("#curl")).to_be_hidden()  # it would post the earlier text


def test_an_example_in_the_other_format_is_no_edit(visit):
    page = open_editor(visit())
    press(page, "Show as YAML")
    expect(page.locator("#convert")).to_have_text("Show as JSON")
    page.select_option("#example", "robot")
    expect(page.locator("#convert")).to_have_text("Show as YAML")
    expect(page.locator("#set-aside")).to_be_hidden()


def test_a_nonlinear_model_takes_its_inputs_and_channels_from_a_table(keyed_server, visit):
    page = open_editor(visit())
    page.select_option("#example", "robot")
    choose_files(
        page, {"drive.csv": "t,v,w,e,n,c\n0,1,0,0.1,0,2.5\n1,1,0.8,-0.9,0.7,2.4\n2,1,0,-1.7,0.8,-3\n"}
    )
    chosen = {
        "Sensor fix": {"Value 1": "e", "Value 2": "n"},
        "Sensor compass": {"Value": "c"},
        "Input speed": {"Value": "v"},
        "Input turn": {"Value": "w"},
    }
    expect(page.locator("#choosers legend")).to_have_text(list(chosen))
    for series, columns in chosen.items():
        for label, column in ({"Time": "t"} | columns).items():
            control(page, series, label).select_option(column)
    result = keyed_server.result(run(page))
    assert result["sensors"]["fix"]["values"] == [[0.1, 0], [-0.9, 0.7], [-1.7, 0.8]]
    assert result["mean"][-1] == pytest.approx([-1.7, 0.8, 3.3], abs=0.1)
    expect(page.locator("#facts")).to_contain_text("extended")


def test_a_long_earlier_request_is_edited_without_its_rows_and_run_with_them(keyed_server, visit):
    values = np.random.default_rng(0).normal(size=1500).tolist()
    path = keyed_server.finish(CONSTANT | {"observations": {HOSTILE: {"every": 1, "values": values}}})
    page = visit(f"#{id_of(path)}")
    finished(page)
    expect(page.locator("#chart .annotation")).to_have_text(HOSTILE)
    expect(page.locator("#job")).to_be_visible()
    assert "1500 rows, as in job" in page.input_value("#job")
    page.fill("#job", page.input_value("#job").replace("covariance: 1", "covariance: 1e12"))
    assert keyed_server.result(run(page))["mean"][-1] == pytest.approx([np.mean(values)])


def test_a_busy_service_is_asked_again_when_it_says(keyed_server, visit):
    page = open_editor(visit())
    busy = {"status": 429, "headers": {"Retry-After": "1"}, "json": {"detail": "The service is busy."}}
    page.route("**/v1/jobs", lambda route: route.fulfill(**busy), times=1)
    page.click("#run")
    expect(page.locator("#notice")).to_have_text("The service is busy. Trying again in 1 s.")
    finished(page)
