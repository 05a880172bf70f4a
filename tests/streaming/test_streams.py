"""Live streams over HTTP, on one server."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from lagfilter.service.streaming.schemas import StreamEstimate, StreamState
from tests.service.checks import problem
from tests.streaming.support import CONSTANT, DELAYED, apply, assert_has_seen, latest, open_stream, post, row

DECAY = CONSTANT | {"dynamics": {"terms": [{"matrix": -0.5}], "noise": 0.3}}


def test_a_new_stream_answers_with_its_prior(server):
    reply = server.http.post("/v1/streams", json={"model": CONSTANT, "lags": [0.5]})
    assert reply.status_code == 201
    opened = reply.json()
    assert reply.headers["Location"] == f"/v1/streams/{opened['id']}"
    assert (opened["sequence"], opened["time"], opened["states"]) == (0, 0, ["x"])
    assert_has_seen(opened, [])
    assert latest(server, reply.headers["Location"]) == opened
    assert set(opened) == set(StreamState.model_fields) - {"approximation"}  # only a nonlinear one has it


def test_each_update_answers_with_the_estimate(server):
    path, values = open_stream(server, lags=[0.5]), [0.5, -2.0, 4.0]
    for count, value in enumerate(values, 1):
        estimate = apply(server, path, row(count, value))
        assert (estimate["sequence"], estimate["time"]) == (count, count)
        assert_has_seen(estimate, values[:count])
        assert_has_seen(estimate["lagged"][0], values[:count])
    assert set(estimate) == set(StreamEstimate.model_validate(estimate).model_dump()) - {"approximation"}
    assert estimate.items() <= latest(server, path).items()


def test_the_examples_in_the_openapi_document_run(server):
    paths = server.http.get("/openapi.json").json()["paths"]
    opening, update = (
        paths[path]["post"]["requestBody"]["content"]["application/json"]["example"]
        for path in ("/v1/streams", "/v1/streams/{stream_id}/observations")
    )
    assert apply(server, open_stream(server, **opening), update)["sequence"] == 1


def test_a_forecast_leaves_the_clock_alone(server):
    path = open_stream(server, DECAY)
    now = apply(server, path, row(1, 2.0))
    forecast = latest(server, path, at=3)
    assert (forecast["time"], forecast["sequence"]) == (3, 1)
    np.testing.assert_allclose(forecast["mean"], [now["mean"][0] * np.exp(-1)])
    variance = now["covariance"][0][0] * np.exp(-2) + 0.3 * (1 - np.exp(-2))
    np.testing.assert_allclose(forecast["covariance"], [[variance]])
    assert latest(server, path)["time"] == 1
    assert apply(server, path, row(2))["sequence"] == 2


@pytest.mark.parametrize("at", ["soon", "nan", "inf", "1e400", "", "-5", "2026-01-01T00:00:00Z", "\0"])
def test_a_forecast_for_no_good_time_is_refused(server, at):
    path = open_stream(server)
    apply(server, path, row(1))
    assert problem(server.http.get(path, params={"at": at}), 422)[0]["pointer"] == "/at"


def test_a_stream_takes_and_gives_stamps(server):
    path = open_stream(server, CONSTANT | {"initial": CONSTANT["initial"] | {"time": "first"}})
    assert latest(server, path)["time"] is None
    assert apply(server, path, row("2026-03-04T10:15:00+01:00"))["time"] == "2026-03-04T09:15:00Z"
    unescaped = server.http.get(f"{path}?at=2026-03-04T10:16:00+01:00")
    assert unescaped.json()["time"] == "2026-03-04T09:16:00Z"


EPOCH = 1_780_000_000.0
REFUSED = {
    "milliseconds among seconds": (
        {"observations": {"probe": {"times": [EPOCH + 11, (EPOCH + 12) * 1000], "values": [5, 5]}}},
        "/observations/probe/times/1",
        "max_advance",
    ),
    "a clock that jumps back": ({"time": EPOCH - 3600}, "/time", "new stream"),
    "a stale row beside a good one": (
        {"observations": {"probe": {"times": [EPOCH + 11, EPOCH + 7], "values": [5, 5]}}},
        "/observations/probe/times/1",
        "max_lateness",
    ),
    "an unknown sensor": (
        {"observations": row(EPOCH + 11)["observations"] | {"prob": {"times": [EPOCH + 11], "values": [5]}}},
        "/observations/prob",
        "probe",
    ),
    "an unknown field": ({"observation": {}}, "/observation", "observations"),
}


@pytest.mark.parametrize(("update", "pointer", "advice"), REFUSED.values(), ids=REFUSED)
def test_a_refused_update_leaves_the_stream_as_it_was(server, update, pointer, advice):
    path = open_stream(server, CONSTANT | {"initial": CONSTANT["initial"] | {"time": EPOCH}}, max_lateness=2)
    apply(server, path, row(EPOCH + 10, 1.0))
    before = latest(server, path)
    [fault] = problem(post(server, path, update, key="reusable"), 422)
    assert fault["pointer"] == pointer
    assert advice in fault["detail"]
    assert latest(server, path) == before
    after = apply(server, path, row(EPOCH + 11, 3.0), key="reusable")
    assert after["sequence"] == 2
    assert_has_seen(after, [1, 3])


def test_stale_rows_can_be_dropped_and_listed(server):
    path = open_stream(server, max_lateness=2, stale="drop")
    apply(server, path, {"time": 10})
    estimate = apply(server, path, {"observations": {"probe": {"times": [8, 7.9, 11], "values": [1, 50, 2]}}})
    assert estimate["dropped"] == {"probe": [1]}
    assert_has_seen(estimate, [1, 2])


def test_a_repeated_key_returns_the_first_answer_and_applies_nothing(server):
    path = open_stream(server)
    first = post(server, path, row(1, 2.0), key="one")
    apply(server, path, row(5, 4.0))  # by now the first row would be stale
    assert post(server, path, row(1, 2.0), key="one").content == first.content
    assert "different request" in problem(post(server, path, row(6), key="one"), 422)[0]["detail"]
    assert_has_seen(latest(server, path), [2, 4])
    assert_has_seen(apply(server, open_stream(server), row(1, 7.0), key="one"), [7])


def test_opening_twice_with_one_key_gives_one_stream(server):
    def send(model):
        return server.http.post("/v1/streams", json={"model": model}, headers={"Idempotency-Key": "opening"})

    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(send, [DELAYED] * 6))
    apply(server, replies[0].headers["Location"], row(1))
    assert {(reply.status_code, reply.content) for reply in [*replies, send(DELAYED)]} == {
        (201, replies[0].content)
    }
    assert replies[0].json()["id"] in problem(send(CONSTANT), 422)[0]["detail"]


def test_a_large_update_is_read_like_a_small_one(server):
    path, padding = open_stream(server), b" " * 2**22

    def send(time):
        body = b'{"observations": {"probe": {"times": [%s], "values": [3]}}%s}' % (time, padding)
        return server.http.post(f"{path}/observations", content=body)

    assert problem(send(b"true"), 422)[0]["pointer"] == "/observations/probe/times/0"
    assert_has_seen(send(b"1").json(), [3])


def test_a_bad_model_opens_nothing(server):
    before = server.http.get("/v1/streams").json()
    model = CONSTANT | {"dynamics": {"terms": [{"matrix": [[1, 2]]}], "noise": 1}}
    [fault] = problem(server.http.post("/v1/streams", json={"model": model}), 422)
    assert fault["pointer"].startswith("/model/dynamics/terms/0/matrix")
    assert server.http.get("/v1/streams").json() == before


def test_streams_are_listed_newest_first_by_cursor(server):
    paths = [open_stream(server) for _ in range(3)]
    apply(server, paths[1], row(1))
    first = server.http.get("/v1/streams", params={"limit": 2}).json()
    second = server.http.get("/v1/streams", params={"limit": 1, "cursor": first["next_cursor"]}).json()
    listed = first["streams"] + second["streams"]
    assert [f"/v1/streams/{entry['id']}" for entry in listed] == paths[::-1]
    assert [entry["sequence"] for entry in listed] == [0, 1, 0]


def requests_on(http, path, headers=None):
    yield http.get(path, headers=headers)
    yield http.get(path, params={"at": 9}, headers=headers)
    yield http.get(f"{path}/events", headers=headers)
    yield http.post(f"{path}/observations", json=row(9), headers=headers)
    yield http.post(
        f"{path}/observations", json=row(1), headers={"Idempotency-Key": "used", **(headers or {})}
    )
    yield http.post(f"{path}/observations", content="not JSON", headers=headers)
    yield http.delete(path, headers=headers)


def test_a_deleted_stream_is_gone_on_every_route(server):
    path = open_stream(server)
    apply(server, path, row(1), key="used")
    assert server.http.delete(path).status_code == 204
    for reply in [*requests_on(server.http, path), *requests_on(server.http, "/v1/streams/%00")]:
        problem(reply, 404)


def test_a_key_sees_only_its_own_streams(keyed_server):
    http, other = keyed_server.http, {"Authorization": "Bearer second-key"}
    opened = http.post("/v1/streams", json={"model": CONSTANT}, headers={"Idempotency-Key": "same"})
    path = opened.headers["Location"]
    apply(keyed_server, path, row(1, 2.0), key="used")
    for reply in requests_on(http, path, other):
        problem(reply, 404)
    for reply in requests_on(http, path, {"Authorization": "Bearer wrong"}):
        problem(reply, 401)
    theirs = http.post("/v1/streams", json={"model": CONSTANT}, headers=other | {"Idempotency-Key": "same"})
    listed = [entry["id"] for entry in http.get("/v1/streams", headers=other).json()["streams"]]
    assert theirs.json()["id"] in listed
    assert opened.json()["id"] not in listed
    assert_has_seen(apply(keyed_server, path, row(2, 3.0)), [2, 3])
