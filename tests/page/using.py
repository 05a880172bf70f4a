"""What a person does on the page, and sees there."""

import json

from playwright.sync_api import expect

HOSTILE = "<img src=x onerror=fail()> it's $(x) %{y}"
CONSTANT = {
    "model": {
        "type": "delay",
        "states": [HOSTILE],
        "dynamics": {"noise": 0},
        "sensors": {HOSTILE: {"terms": [{"matrix": 1}], "noise": 1}},
        "initial": {"mean": [0], "covariance": 1},
    }
}


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def choose_files(page, tables, chooser="#file"):
    """`tables` holds each file's text by its name."""
    files = [{"name": name, "mimeType": "text/csv", "buffer": text.encode()} for name, text in tables.items()]
    page.set_input_files(chooser, files)


def control(page, group, label):
    return page.get_by_role("group", name=group, exact=True).get_by_label(label, exact=True)


def open_editor(page, job=None):
    press(page, "Write a job")
    expect(page.locator("#job")).not_to_have_value("")
    if job:
        page.fill("#job", job if isinstance(job, str) else json.dumps(job, indent=1))
    return page


def started(page, action):
    """The path of the job that `action` starts."""
    before = page.url
    action()
    page.wait_for_url(lambda url: url != before)
    path = f"/v1/jobs/{page.url.partition('#')[2]}"
    expect(page.locator(f"#history [aria-current=true] a[href='#{id_of(path)}']")).to_be_visible()
    return path


def run(page, button="#run"):
    """Press the button, and return the job's path once its chart is drawn."""
    path = started(page, lambda: page.click(button))
    finished(page)
    return path


def finished(page):
    expect(page.locator("#detail")).to_contain_text("Drag to zoom")
    expect(page.locator("#status")).to_have_text("finished")
    expect(page.locator("#notice")).to_be_hidden()


def id_of(path):
    return path.rpartition("/")[2]


def trace(page, name, chart="#chart"):
    """The first trace of this name, with its `x` and `y`."""
    return page.locator(chart).evaluate(
        "(chart, name) => chart.data.find((each) => each.name === name)", name
    )


def loaded(picture):
    expect(picture).not_to_have_js_property("naturalWidth", 0)
