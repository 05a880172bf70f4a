"""A job's charts, pictures and downloads."""

from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.page.jobs import SLOW
from tests.page.using import (
    CONSTANT,
    HOSTILE,
    finished,
    id_of,
    loaded,
    open_editor,
    press,
    run,
    started,
    trace,
)

FILTERED = "filtered ±2σ"


def zoom_in(page):
    """To a fifteenth of the times, from the middle on. Returns where the drag began."""
    page.locator("#chart").scroll_into_view_if_needed()
    area = page.locator("#chart .nsewdrag").first.bounding_box()
    x, y = area["x"] + area["width"] / 2, area["y"] + 50
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + area["width"] / 15, y, steps=4)
    page.mouse.up()
    expect(page.locator("#detail")).not_to_contain_text("One row in")
    return x, y


def zoom_out(page, x, y):
    """Plotly takes two clicks within 300 ms as a double one, which a busy machine can miss."""
    for _ in range(5):
        page.mouse.dblclick(x, y)
        page.wait_for_timeout(400)
        if page.evaluate("chart.layout.xaxis.autorange"):
            return


def test_an_example_is_run_explored_downloaded_and_deleted(keyed_server, visit):
    page = open_editor(visit())
    path = run(page)
    result = keyed_server.result(path)
    assert trace(page, FILTERED)["y"] == np.ravel(result["mean"]).tolist()
    assert page.evaluate("chart.data[1].y[0]") == pytest.approx(2 * result["covariance"][0][0][0] ** 0.5)
    expect(page.locator("#facts")).to_contain_text(f"{result['log_likelihood']:.2f}")
    expect(page.locator("#facts")).not_to_contain_text("Approximation")

    press(page, "Report")
    loaded(page.locator("#report-picture"))
    press(page, "Covariance grids")
    expect(page.locator("#grid-time")).to_have_text("60 (3 of 3)")
    page.locator("#grid").press("ArrowLeft")
    expect(page.locator("#grid-time")).to_have_text("44 (2 of 3)")
    loaded(page.locator("#grid-picture"))

    with page.expect_download() as download:
        press(page, "CSV")
    assert (
        Path(download.value.path()).read_bytes() == keyed_server.http.get(f"{path}/result?format=csv").content
    )

    row = page.locator("#history li", has=page.locator(f"a[href='#{id_of(path)}']"))
    page.once("dialog", lambda dialog: dialog.accept())
    row.get_by_role("button", name="Delete").click()
    expect(row).to_have_count(0)
    assert keyed_server.http.get(path).status_code == 404


def test_the_estimate_draws_as_events_arrive_until_it_is_cancelled(keyed_server, visit):
    page = open_editor(visit(), SLOW)
    path = started(page, lambda: page.click("#run"))
    line = page.locator("#chart .scatterlayer .js-line")
    expect(line).to_have_count(1)
    first = len(trace(page, "standard deviation")["y"])
    expect(line).not_to_have_attribute("d", line.get_attribute("d"))
    expect(page.locator("#status")).to_have_text("running")
    assert first < len(trace(page, "standard deviation")["y"])
    page.click("#cancel")
    expect(page.locator("#status")).to_have_text("cancelled")
    assert keyed_server.job(path)["status"] == "cancelled"


def test_a_long_result_is_thinned_until_a_zoom_and_its_innovations_show_their_spread(keyed_server, visit):
    values = np.random.default_rng(0).normal(size=19_991)
    path = keyed_server.finish(
        CONSTANT | {"observations": {HOSTILE: {"every": 1, "values": values.tolist()}}}
    )
    page = visit(f"#{id_of(path)}")
    expect(page.locator("#detail")).to_contain_text("One row in 10 is drawn")
    expect(page.locator("#job")).to_be_visible()
    x, y = zoom_in(page)
    times = trace(page, FILTERED)["x"]
    assert set(np.diff(times)) == {1}
    assert times[0] == pytest.approx(10_000, abs=100)
    zoom_out(page, x, y)
    expect(page.locator("#detail")).to_contain_text("One row in 10 is drawn")

    press(page, "Innovations")
    expect(page.locator("#detail")).to_contain_text("dashed lines")
    assert np.mean(page.evaluate("[chart.data[0].y, chart.data[1].y]"), axis=1) == pytest.approx(
        [-1.96, 1.96], abs=0.1
    )
    expect(page.locator("#chart .legendtext").first).to_have_text("95% of them")

    press(page, "Response")
    expect(page.locator("#detail")).to_contain_text("One row in 10 is drawn")
    zoom_in(page)
    readings = trace(page, "readings")
    assert readings["y"] == values[readings["x"][0] : readings["x"][-1] + 1].tolist()


def test_thinning_keeps_an_inputs_briefest_pulse(keyed_server):
    pulse = np.zeros(10_000)
    pulse[4321] = 5
    model = CONSTANT["model"] | {"dynamics": {"terms": [{"matrix": 1, "input": "u"}], "noise": 1}}
    series = {
        "inputs": {"u": {"every": 1, "values": pulse.tolist()}},
        "observations": {HOSTILE: {"times": [0, 12_000], "values": [0, 5]}},
    }
    path = keyed_server.finish({"model": model, "output": {"free_run": True}} | series)
    [drawn] = keyed_server.http.get(f"/page/jobs/{id_of(path)}/signals").json()["inputs"]["u"]
    assert len(drawn["times"]) <= 2001
    assert drawn["times"][np.argmax(drawn["values"])] == 4321
    assert drawn["times"][-1] == 12_000
    theirs = {"Authorization": "Bearer second-key"}
    assert keyed_server.http.get(f"/page/jobs/{id_of(path)}/signals", headers=theirs).status_code == 404


def test_a_vague_prior_does_not_flatten_the_chart(keyed_server, visit):
    model = CONSTANT["model"] | {"initial": {"mean": [0], "covariance": 1e12}}
    readings = {HOSTILE: {"times": [0, 1, 2], "values": [None, 1000, 1000]}}
    page = visit(f"#{id_of(keyed_server.finish({'model': model, 'observations': readings}))}")
    finished(page)
    assert page.evaluate("chart.layout.yaxis.range") == pytest.approx([998, 1002], abs=1)


def test_a_discrete_stream_takes_the_update_that_the_page_shows(keyed_server, visit):
    model = CONSTANT["model"] | {"type": "discrete", "period": 5}
    opened = keyed_server.http.post("/v1/streams", json={"model": model}).json()
    command = visit(f"#stream/{opened['id']}").locator("#feed-command")
    expect(command).to_contain_text("times")
    update = command.inner_text().splitlines()[-2]
    answer = keyed_server.http.post(f"/v1/streams/{opened['id']}/observations", content=update)
    assert answer.json()["time"] == 5


def test_the_api_reference_loads_nothing_from_elsewhere(visit):
    expect(visit("docs").get_by_text("/v1/jobs/{job_id}/plot").first).to_be_visible()
