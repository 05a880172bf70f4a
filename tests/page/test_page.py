"""The web page, used as a person would."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.page.jobs import SLOW

NAME = "<img src=x onerror=fail()> it's $(x)"
CONSTANT = {
    "model": {
        "type": "delay",
        "states": [NAME],
        "dynamics": {"noise": 0},
        "sensors": {NAME: {"terms": [{"matrix": 1}], "noise": 1}},
        "initial": {"mean": [0], "covariance": 1},
    }
}


def run(page, job=None):
    if job:
        page.fill("#job", json.dumps(job, indent=1))
    before = page.url
    page.click("#run")
    page.wait_for_url(lambda url: url != before)
    return f"/v1/jobs/{page.url.partition('#')[2]}"


def finished(page):
    expect(page.locator("#detail")).to_contain_text("Drag to zoom")
    expect(page.locator("#status")).to_have_text("succeeded")


def drawn(page, part):
    """The first state's line: the third trace, after its band's two edges."""
    return page.evaluate(f"chart.data[Math.min(2, chart.data.length - 1)].{part}")


def loaded(picture):
    expect(picture).to_have_js_property("complete", True)
    expect(picture).not_to_have_js_property("naturalWidth", 0)


def test_an_example_is_run_explored_downloaded_and_returned_to(server, visit):
    page = visit(server)
    path = run(page)
    finished(page)
    result = server.result(path)
    assert drawn(page, "y") == np.ravel(result["mean"]).tolist()
    assert page.evaluate("chart.data[1].y[0]") == pytest.approx(2 * result["covariance"][0][0][0] ** 0.5)
    expect(page.locator("#facts")).to_contain_text(f"{result['log_likelihood']:.2f}")
    expect(page.locator("#facts")).not_to_contain_text("Approximation")

    page.get_by_role("button", name="Readings and innovations").click()
    loaded(page.locator("#report-picture"))
    page.get_by_role("button", name="Covariance grids").click()
    expect(page.locator("#grid-time")).to_have_text("60 (3 of 3)")
    with page.expect_response("**/grids/1/plot*"):
        page.locator("#grid").press("ArrowLeft")
    expect(page.locator("#grid-time")).to_have_text("44 (2 of 3)")
    loaded(page.locator("#grid-picture"))

    with page.expect_download() as download:
        page.get_by_role("button", name="CSV", exact=True).click()
    assert Path(download.value.path()).read_bytes() == server.http.get(f"{path}/result?format=csv").content

    page.select_option("#example", "late-gps")
    expect(page.locator("#description")).to_contain_text("GPS")
    run(page)
    expect(page.locator("#facts")).to_contain_text("1 rejected")
    row = page.locator("#history tr", has=page.locator(f"a[href='#{path.rpartition('/')[2]}']"))
    row.get_by_role("link").click()
    expect(page.locator("#facts")).to_contain_text("probe")
    row.get_by_role("button", name="Edit").click()
    assert "concentration" in page.input_value("#job")
    page.once("dialog", lambda dialog: dialog.accept())
    row.get_by_role("button", name="Delete").click()
    expect(row).to_have_count(0)
    assert server.http.get(path).status_code == 404


def test_errors_stand_beside_their_lines(server, visit):
    page = visit(server)
    text = page.input_value("#job")
    for right, wrong, words in (
        ('"noise": 0.03', '"nosie": 0.03', "Did you mean 'noise'?"),
        ('"noise": 0.03', '"noise" 0.03', "not valid JSON"),
        ("valve(t - 4)", "valv(t - 4)", "'valve'"),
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


def test_with_a_key_a_dropped_table_is_read_run_and_copied_as_curl(keyed_server, visit, tmp_path):
    page = visit(keyed_server)
    expect(page.locator("#notice")).to_contain_text("API key")
    page.fill("#key", "first-key")
    page.press("#key", "Enter")
    expect(page.locator("#notice")).to_be_hidden()

    table = tmp_path / "it's; a log.csv"
    table.write_text("Line 3\nWhen;<b>Level</b>\n03/04/2026 10:00;1,0\n03/04/2026 11:00;2,0\n")
    page.fill("#job", json.dumps(CONSTANT))
    page.evaluate(
        """([name, text]) => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([text], name));
            drop.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
        }""",
        [table.name, table.read_text()],
    )
    expect(page.locator("#preview th")).to_have_text(["When", "<b>Level</b>"])
    page.locator("#choosers select").nth(0).select_option("When")
    page.locator("#choosers select").nth(1).select_option("<b>Level</b>")
    page.click("#run")
    expect(page.locator("#table-options .fault")).to_contain_text("Row 3, column 'When'")
    page.locator("select[aria-invalid]").select_option("day first")
    run(page)
    finished(page)
    assert drawn(page, "x") == ["2026-04-03T10:00:00.000Z", "2026-04-03T11:00:00.000Z"]
    assert drawn(page, "y") == pytest.approx([0.5, 1])
    expect(page.locator(".ytitle")).to_have_text(NAME)
    page.get_by_role("button", name="Readings and innovations").click()
    loaded(page.locator("#report-picture"))

    page.click("#copy")
    command = page.input_value("#curl")
    assert "first-key" not in command
    env = os.environ | {"LAGFILTER_API_KEY": "first-key", "no_proxy": "*"}
    job = json.loads(subprocess.run(["sh", "-c", command], cwd=tmp_path, env=env, capture_output=True).stdout)
    assert np.ravel(keyed_server.result(f"/v1/jobs/{job['id']}")["mean"]) == pytest.approx([0.5, 1])


def test_a_nonlinear_model_takes_its_inputs_and_channels_from_a_table(server, visit, tmp_path):
    table = tmp_path / "drive.csv"
    table.write_text("t,v,w,e,n,c\n0,1,0,0.1,0,2.5\n1,1,0.8,-0.9,0.7,2.4\n2,1,0,-1.7,0.8,-3\n")
    page = visit(server)
    page.select_option("#example", "robot")
    expect(page.locator("#description")).to_contain_text("robot")
    page.set_input_files("#file", table)
    expect(page.locator("#preview th")).to_have_count(6)
    chosen = {"Sensor fix": "ten", "Sensor compass": "tc", "Input speed": "tv", "Input turn": "tw"}
    expect(page.locator("#choosers legend")).to_have_text(list(chosen))
    for series, columns in chosen.items():
        controls = page.get_by_role("group", name=series).locator("select")
        expect(controls).to_have_count(len(columns) + series.startswith("Sensor"))  # a sensor has arrivals
        for k, column in enumerate(columns):
            controls.nth(k).select_option(column)

    path = run(page)
    finished(page)
    result = server.result(path)
    assert result["sensors"]["fix"]["values"] == [[0.1, 0], [-0.9, 0.7], [-1.7, 0.8]]
    assert result["mean"][-1] == pytest.approx([-1.7, 0.8, 3.3], abs=0.1)
    assert drawn(page, "y") == [mean[0] for mean in result["mean"]]
    expect(page.locator("#facts")).to_contain_text("extended")
    page.get_by_role("button", name="Readings and innovations").click()
    loaded(page.locator("#report-picture"))


def test_the_estimate_draws_as_events_arrive_until_it_is_cancelled(keyed_server, visit):
    page = visit(keyed_server)
    page.fill("#key", "first-key")
    page.press("#key", "Enter")
    path = run(page, SLOW)
    line = page.locator("#chart .scatterlayer .js-line")
    expect(line).to_have_count(1)
    first = len(drawn(page, "y"))
    expect(line).not_to_have_attribute("d", line.get_attribute("d"))
    expect(page.locator("#status")).to_have_text("running")
    assert first < len(drawn(page, "y"))
    page.click("#cancel")
    expect(page.locator("#status")).to_have_text("cancelled")
    assert keyed_server.job(path)["status"] == "cancelled"


def test_zooming_into_a_long_result_fetches_the_rows_between(server, visit):
    path = server.finish(CONSTANT | {"output": {"every": 1, "until": 19_990}})
    page = visit(server, f"/#{path.rpartition('/')[2]}")
    expect(page.locator("#detail")).to_contain_text("One row in 10 is drawn")
    area = page.locator("#chart .nsewdrag").bounding_box()
    x, y = area["x"] + area["width"] / 2, area["y"] + 50
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + area["width"] / 15, y, steps=4)
    page.mouse.up()
    expect(page.locator("#detail")).not_to_contain_text("One row in")
    times = drawn(page, "x")
    assert set(np.diff(times)) == {1}
    assert times[0] == pytest.approx(10_000, abs=100)
    page.mouse.dblclick(x, y)
    expect(page.locator("#detail")).to_contain_text("One row in 10 is drawn")


def test_a_vague_prior_does_not_flatten_the_chart(server, visit):
    model = CONSTANT["model"] | {"initial": {"mean": [0], "covariance": 1e12}}
    page = visit(server)
    run(page, {"model": model, "observations": {NAME: {"times": [0, 1, 2], "values": [None, 1000, 1000]}}})
    finished(page)
    assert page.evaluate("chart.layout.yaxis.range") == pytest.approx([998, 1002], abs=1)


def test_the_api_reference_loads_nothing_from_elsewhere(server, visit):
    expect(visit(server, "/docs").get_by_text("/v1/jobs/{job_id}/plot").first).to_be_visible()
