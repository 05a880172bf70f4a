"""From a table to a model, with nothing to write, and on from its result."""

import json
import uuid
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.page.using import choose_files, control, finished, id_of, open_editor, press, run, started, trace

ONE_LAG = {"forms": ["one_lag"], "disturbances": ["none"]}


def plant(seed, gain=2.0):
    """Times, inputs and outputs of a lag of 8 with a dead time of 6, in rows 2 apart."""
    random = np.random.default_rng(seed)
    inputs, outputs = np.repeat([0, *random.choice([-1, 1], 7) * random.uniform(1, 3, 7)], 12), np.zeros(96)
    for k in range(4, 96):
        outputs[k] = np.exp(-0.25) * outputs[k - 1] + (1 - np.exp(-0.25)) * gain * inputs[k - 4]
    return 2.0 * np.arange(96), inputs, 20 + outputs + random.normal(0, 0.05, 96)


def as_csv(heading, *columns):
    return "\n".join([heading, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def log(seed, gain=2.0):
    times, inputs, outputs = plant(seed, gain)
    heading = "Time (min),Set point,Temperature <b>(°C),Heater 1 (%)"
    return as_csv(heading, times, 0 * times + 20, outputs, inputs)


def sent(page):
    """The job that the form stands for."""
    press(page, "Open in the editor")
    expect(page.locator("#job")).to_be_visible()
    press(page, "Show as JSON")
    expect(page.locator("#convert")).to_have_text("Show as YAML")
    job = json.loads(page.input_value("#job"))
    page.fill("#job", "")
    press(page, "Find a model")
    return job


def test_two_actions_find_a_model_and_one_each_checks_compares_and_edits_it(keyed_server, proxy, visit):
    page = visit(url=proxy)
    choose_files(page, {"monday.csv": log(1)})
    first = run(page, "#find")
    result = keyed_server.result(first)
    found = result["identified"]["inputs"]["Heater_1"]
    assert (found["gain"]["value"], found["dead_time"]["value"]) == pytest.approx((2, 6), abs=0.1)
    tiles = page.locator("#answer .tiles dd")
    shown = [float(text) for text in tiles.locator("b").all_inner_texts()]
    assert shown == pytest.approx([2, 6, 8], abs=0.1)
    expect(tiles.nth(1)).to_contain_text("min")
    expect(page.locator("#result-title")).to_have_text("Heater 1 (%) → Temperature <b>(°C)")
    expect(page.locator("#answer .good")).to_be_visible()
    assert (
        trace(page, "free run")["y"]
        == np.ravel(result["sensors"]["Temperature_b"]["free_run"]["values"]).tolist()
    )
    assert trace(page, "input")["y"] == plant(1)[1].tolist()
    with page.expect_download() as download:
        press(page, "Download workbook")
    assert download.value.suggested_filename.endswith(".xlsx")
    assert Path(download.value.path()).read_bytes().startswith(b"PK")

    # Another plant, whose gain has the other sign: the job succeeds, and must not look as if all were well.
    second = started(page, lambda: choose_files(page, {"tuesday.csv": log(2, gain=-2)}, "#check-file"))
    finished(page)
    expect(page.locator("#answer .poor")).to_contain_text("explains none")
    assert trace(page, "readings")["y"] == plant(2, gain=-2)[2].tolist()

    page.select_option("#compare", id_of(first))
    expect(page.locator("#sides .verdict b")).to_have_text(["A poor model.", "The model follows the data."])
    expect(page.locator("#sides .main-svg").last).to_be_visible()
    expect(page.locator("#differences tr", has_text="Dead time")).to_contain_text("min")
    page.locator(f"#differences a[href='#{id_of(first)}']").click()
    expect(page.locator("#answer .good")).to_be_visible()

    press(page, "Edit")
    expect(page.locator("#job")).to_be_visible()
    assert "Heater_1(t - dead_time)" in page.input_value("#job")
    edited = keyed_server.result(run(page))
    assert edited["log_likelihood"] == pytest.approx(result["log_likelihood"], abs=1e-6)
    assert keyed_server.job(second)["files"] == ["tuesday.csv"]


def test_a_log_without_times_needs_its_interval_and_fits_a_phone(keyed_server, visit):
    _, inputs, outputs = plant(3)
    page = visit()
    page.set_viewport_size({"width": 375, "height": 700})
    choose_files(page, {"furnace.dat": as_csv("", inputs, outputs).strip()})
    page.click("#find")
    expect(page.locator("#form-fields .fault")).to_contain_text("how far apart")
    control(page, "Time", "Time between rows").fill("9")
    page.get_by_text("More choices").click()
    for name in ("first order", "second order", "drift"):
        page.get_by_label(name).uncheck()
    identified = keyed_server.result(run(page, "#find"))["identified"]
    assert identified["inputs"]["Column_1"]["dead_time"]["value"] == pytest.approx(27, abs=0.5)
    assert {each["disturbance"] for each in identified["candidates"]} == {"none"}
    expect(page.locator("#answer .tiles")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_an_earlier_job_is_found_opened_and_streamed_from_in_another_tab(keyed_server, visit):
    times, inputs, outputs = (column.tolist() for column in plant(4))
    description = f"<i>Kiln</i> {uuid.uuid4().hex}"
    series = {
        "inputs": {"fuel": {"times": times, "values": inputs}},
        "observations": {"wall": {"times": times, "values": outputs}},
    }
    keyed_server.finish({"description": description, "task": "identify", "identify": ONE_LAG} | series)
    page = visit()
    page.fill("#search", "no such job")
    expect(page.locator("#history")).to_have_text("None match.")
    page.fill("#search", description[3:])
    page.get_by_role("link", name=description).click()
    finished(page)
    expect(page.locator("#job")).to_be_visible()
    assert description in page.input_value("#job")
    assert str(outputs[-1]) in page.input_value("#job")

    press(page, "Start a live stream")
    expect(page.locator("#latest")).to_contain_text("Waiting for the first reading")
    expect(page.locator("#feed-command")).to_contain_text('"wall"')
    stream = f"/v1/streams/{page.url.rpartition('/')[2]}"
    for time in (1, 2):
        update = {
            "observations": {"wall": {"times": [time], "values": [21]}},
            "inputs": {"fuel": {"times": [time], "values": [0.5]}},
        }
        answer = keyed_server.http.post(f"{stream}/observations", json=update).raise_for_status().json()
        expect(page.locator("#latest dd").last).to_have_text(str(time))
        line = trace(page, "filtered ±2σ", "#stream-chart")
        assert (line["x"][-1], line["y"][-1], len(line["x"])) == (time, answer["mean"][0], time)
    page.once("dialog", lambda dialog: dialog.accept())
    page.locator("#streams [aria-current=true]").get_by_role("button", name="Delete").click()
    expect(page.locator(f"#streams a[href$='{id_of(stream)}']")).to_have_count(0)
    assert keyed_server.http.get(stream).status_code == 404


def test_a_dropout_is_not_called_one_of_the_first_readings(keyed_server, visit):
    times, inputs, outputs = (column.tolist() for column in plant(4))
    outputs[50] = -999
    series = {
        "inputs": {"fuel": {"times": times, "values": inputs}},
        "observations": {"wall": {"times": times, "values": outputs}},
    }
    page = visit(f"#{id_of(keyed_server.finish({'task': 'identify', 'identify': ONE_LAG} | series))}")
    expect(page.locator("#answer > p.quiet")).to_have_text("Readings left out of the fit: 1.")


def test_the_columns_of_awkward_tables_are_guessed(visit):
    page = visit()
    long = "Tag;Date;Time;Value\n" + "".join(
        f"{tag};2026-03-14;07.00.0{k};{k}\n" for k in range(3) for tag in ("TT_inlet", "FV 1 valve")
    )
    parts = "YY MM DD hh mm rain level\n" + "".join(f"2026 3 14 7 {k} 0 1.{k}\n" for k in range(3))
    repeated = "t,X,t,X\n0,1,0,5\n1,1,1,6\n2,1,2,8\n"
    clock = {"times": ["Date", "Time"], "values": ["Value"]}
    date = {"times": ["YY", "MM", "DD", "hh", "mm"]}
    for text, inputs, observations in (
        (
            long,
            {"FV_1_valve": clock | {"where": {"Tag": "FV 1 valve"}}},
            {"TT_inlet": clock | {"where": {"Tag": "TT_inlet"}}},
        ),
        (parts, {"rain": date | {"values": ["rain"]}}, {"level": date | {"values": ["level"]}}),
        (repeated, {"X": {"times": [1], "values": [2]}}, {"X_2": {"times": [1], "values": [4]}}),
    ):
        name = f"{next(iter(inputs))}.txt"
        choose_files(page, {name: text})
        expect(page.locator("#form-fields .table b")).to_have_text(name)
        job = sent(page)
        assert {name: each["columns"] for name, each in job["inputs"].items()} == inputs
        assert {name: each["columns"] for name, each in job["observations"].items()} == observations


def test_with_two_files_a_refusal_opens_the_option_of_the_right_one(keyed_server, visit):
    times, inputs, outputs = plant(5)
    start = np.datetime64("2026-03-04T00:00:00")
    stamps = [(start + np.timedelta64(int(time), "s")).item() for time in times]
    page = visit()
    choose_files(page, {"valve.csv": as_csv("stamp,valve", start.astype(int) + times.astype(int), inputs)})
    level = as_csv("When,level", [f"{stamp:%d/%m/%Y %H:%M:%S}" for stamp in stamps], outputs)
    expect(page.locator("#form-fields .table")).to_have_count(1)
    choose_files(page, {"level.csv": level}, "#another-file")
    valve_card, level_card = (page.locator("#form-fields .table").nth(k) for k in (0, 1))
    expect(level_card).to_be_visible()
    valve_card.get_by_text("How to read the table").click()
    valve_card.get_by_label("Unix times in").select_option("seconds")
    page.click("#find")
    expect(level_card.locator(".fault")).to_contain_text("2026-03-04")
    level_card.locator("[aria-invalid]").select_option("day first")
    path = run(page, "#find")
    found = keyed_server.result(path)["identified"]["inputs"]["valve"]
    assert found["dead_time"]["value"] == pytest.approx(6, abs=0.1)
    assert trace(page, "readings")["x"][0] == "2026-03-04T00:00:00.000Z"


def test_an_example_keeps_the_users_table_and_edits(keyed_server, visit):
    page = visit()
    choose_files(page, {"mine.csv": log(6)})
    expect(page.locator("#find")).to_be_visible()
    mine = open_editor(page).input_value("#job") + "# my note\n"
    page.fill("#job", mine)
    page.select_option("#example", "heater")
    expect(page.locator("#choosers .table b")).to_have_text(["heater.csv", "mine.csv"])
    page.select_option("#example", "dead-time")
    expect(page.locator("#choosers .table b")).to_have_text(["mine.csv"])
    assert keyed_server.job(run(page))["files"] == []
    press(page, "Bring them back")
    expect(page.locator("#job")).to_have_value(mine)
    expect(control(page, "Input Heater_1", "Value")).to_have_value("Heater 1 (%)")
