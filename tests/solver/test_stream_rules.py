"""What a stream accepts and refuses, and what it remembers."""

import numpy as np
import pytest

import lagfilter
from lagfilter.solver import LiveFilter, parse_stream, parse_update
from tests.solver.jobs import refusal, scalar_model

DRIVEN = [{"matrix": -0.5}, {"matrix": 1, "input": "u", "delay": 1}]
MODEL = scalar_model(DRIVEN)
INTEGRATING = scalar_model([{"matrix": -0.5}], {"mode": "continuous"})
INTEGRATING["sensors"]["fast"] = {"terms": [{"matrix": 1}], "noise": 5}


def row(time, value=0.5, name="y", **more):
    return {"observations": {name: {"times": [time], "values": [value], **more}}}


def held(time, value):
    return {"inputs": {"u": {"times": [time], "values": [value]}}}


def fed(request, *updates):
    stream = lagfilter.Stream(request)
    for update in updates:
        stream.update(update)
    return stream


def assert_matches(estimate, model, **job):
    result = lagfilter.run({"model": model, "output": {"times": [estimate["time"]]}, **job})
    np.testing.assert_allclose(estimate["mean"], result.mean[0], atol=1e-10)
    np.testing.assert_allclose(estimate["covariance"], result.covariance[0], atol=1e-10)


@pytest.mark.parametrize(
    ("update", "pointer", "says"),
    [
        (row(3.9), "/observations/y/times/0", "max_lateness is 1"),
        ({"time": 2}, "/time", "open a new stream"),
        (row(1.7e12), "/observations/y/times/0", "another unit"),
        (row(5, arrivals=[6]), "/observations/y/arrivals", "when they are sent"),
        (row(5, name="z"), "/observations/z", "no sensor"),
        (row("2026-01-01T00:00:00Z"), "/observations/y/times", "Expected numbers"),
        (held(3.9, 2), "/inputs/u/times/0", "already made"),
        ({"inputs": {"u": {"before": 1}}}, "/inputs/u/before", "first update"),
    ],
)
def test_a_refused_update_changes_nothing(update, pointer, says):
    stream = fed({"model": MODEL, "max_lateness": 1}, held(0, 1), row(5))
    fault = refusal(stream.update, row(5.5) | update)
    assert (fault.pointer, says in fault.detail) == (pointer, True), fault
    rows = {"y": {"times": [5, 4], "values": [0.5, 0.2]}}
    assert_matches(stream.update(row(4, 0.2)), MODEL, observations=rows, **held(0, 1))


@pytest.mark.parametrize(("start", "moves"), [(1.7e9, 1), (0, 3), (0, 30)])
def test_a_stamp_in_milliseconds_is_stopped_and_a_long_pause_is_not(start, moves):
    model = scalar_model([{"matrix": -0.5}], time=start, covariance=1)
    stream = fed({"model": model}, *(row(start + 1 + k) for k in range(moves)))
    assert "another unit" in refusal(stream.update, row(1000 * (start + moves + 1))).detail
    for pause in (600, 3600, 86400, 30 * 86400):
        assert stream.estimate(start + moves + pause)["time"] == start + moves + pause
        paused = fed({"model": model}, *(row(start + 1 + k) for k in range(moves)))
        assert paused.update(row(start + moves + pause))["time"] == start + moves + pause


def test_max_advance_can_be_set():
    stream = fed({"model": MODEL, "max_advance": 10}, {"time": 10})
    assert "max_advance is 10" in refusal(stream.update, {"time": 20.1}).detail


def test_an_input_may_come_until_it_takes_effect_and_a_plan_may_change():
    stream = fed({"model": MODEL}, held(0, 1), held(7, 9), {"time": 5}, held(4, 2), held(7, 3), held(0, 1))
    assert_matches(stream.estimate(10), MODEL, inputs={"u": {"times": [0, 4, 7], "values": [1, 2, 3]}})
    assert stream.estimate()["time"] == 5


def test_a_discrete_input_is_read_one_period_before_it_shows():
    stream = fed({"model": scalar_model(DRIVEN, kind="discrete")}, {"time": 5}, held(4, 1))
    assert refusal(stream.update, held(3, 1)).pointer == "/inputs/u/times/0"


def test_rows_without_times_carry_on_from_the_last():
    model = scalar_model([{"matrix": 0.5}], kind="discrete")
    stream = fed({"model": model}, *({"observations": {"y": {"values": values}}} for values in ([1, 2], [3])))
    assert_matches(stream.estimate(), model, observations={"y": {"values": [1, 2, 3]}})


def test_the_first_dated_row_starts_the_clock():
    stream = lagfilter.Stream({"model": scalar_model([{"matrix": -0.5}]) | {"time_unit": "min"}})
    assert stream.update(row("2026-03-01T13:00:00+01:00"))["time"] == "2026-03-01T12:00:00Z"
    later = stream.estimate("2026-03-01T12:02:00Z")
    assert later["mean"] == pytest.approx(stream.estimate()["mean"] * np.exp(-1))
    assert refusal(stream.estimate, "2026-03-01T11:00:00Z").pointer == "/at"


def busy(first, last):
    times = np.arange(first, last, 0.25)
    return [row(time, 0.0, "fast") for time in times], {"times": times, "values": 0 * times}


@pytest.mark.parametrize("more", [{}, {"interval": 12}, {"form": "cumulative"}])
def test_a_continuous_row_reaches_back_over_other_sensors_rows(more):
    updates, fast = busy(12.25, 40)
    stream = fed({"model": INTEGRATING}, row(12, 0.3, **more), *updates, row(40, 0.8, **more))
    assert_matches(
        stream.estimate(),
        INTEGRATING,
        observations={"fast": fast, "y": {"times": [12, 40], "values": [0.3, 0.8], **more}},
    )


def test_a_dropped_continuous_row_still_ends_an_interval():
    updates, fast = busy(1, 30)
    stream = fed({"model": INTEGRATING, "stale": "drop"}, row(0.5, 0.3), *updates)
    assert stream.update(row(9, 7.0))["dropped"] == {"y": [0]}
    rows = {"fast": fast, "y": {"times": [0.5, 9, 30], "values": [0.3, None, 0.8]}}
    assert_matches(stream.update(row(30, 0.8)), INTEGRATING, observations=rows)


def test_continuous_rows_come_in_order_and_in_one_form():
    stream = fed({"model": INTEGRATING, "max_lateness": 9}, row(2))
    assert "in order" in refusal(stream.update, row(1)).detail
    assert refusal(stream.update, row(3, form="cumulative")).pointer == "/observations/y/form"


@pytest.mark.parametrize("kind", ["delay", "discrete"])
def test_memory_stays_flat_and_a_checkpoint_carries_on_alike(kind):
    model = scalar_model([*DRIVEN, {"matrix": 0.2, "delay": 2}], {"gate": 0.999}, kind=kind)
    live = LiveFilter.open(
        parse_stream({"model": model, "max_lateness": 2, "lags": [3], "options": {"step": 0.25}})
    )
    sizes = []
    for time in range(1, 301):
        live = live.apply(parse_update(row(time, np.sin(time)) | held(time, time % 3)))
        sizes.append(live.nbytes)
    assert max(sizes[200:]) <= max(sizes[:100])

    restored, late = (
        LiveFilter.restore(live.request, live.checkpoint()),
        parse_update(row(299, 1.0) | {"time": 303}),
    )
    np.testing.assert_equal(restored.apply(late).estimate, live.apply(late).estimate)
    assert LiveFilter.restore(live.request, live.checkpoint() | {"format": 0}) is None


@pytest.mark.parametrize(("size", "warns"), [(0.1, False), (100, True)])
def test_a_step_that_the_real_rows_show_to_be_too_long_is_warned_of(size, warns):
    model = scalar_model([*DRIVEN, {"matrix": -0.8, "delay": 0.7}])
    inputs = {"u": {"times": [0.3, 4.1, 9.7], "values": [size, -size, size]}}
    stream = fed({"model": model}, {"inputs": inputs})
    replies = [stream.update({"time": time}) for time in range(1, 15)]
    exact = lagfilter.run({"model": model, "inputs": inputs, "output": {"times": range(1, 15)}})
    error = np.abs([reply["mean"] for reply in replies] - exact.mean) / np.sqrt(exact.covariance[:, 0])
    assert (error.max() > 1e-3) == warns
    assert any("is not met" in text for reply in replies for text in reply["warnings"]) == warns


def test_a_key_repeats_its_answer_and_refuses_another_update():
    stream = lagfilter.Stream({"model": scalar_model([{"matrix": -0.5}])})
    first = stream.update(row(1), idempotency_key="k")
    mean = first["mean"].copy()
    first["mean"][:] = stream.estimate()["mean"][:] = 99  # the caller's copies
    assert stream.update(row(1), idempotency_key="k")["mean"] == mean == stream.estimate()["mean"]
    with pytest.raises(lagfilter.InvalidProblem, match="came with a different update"):
        stream.update(row(2), idempotency_key="k")
