"""A pulse is found however narrow it is and wherever it stands, in jobs and in streams."""

import math

import numpy as np
import pytest

import lagfilter
from lagfilter.solver import Limits, parse_job, prepare
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.timeline import Resolution
from tests.numerics.jobs import model, sensor

TOLERANCE = 1e-3

# Each has area 1 in x.
SHAPES = {
    "box": "step(x)*step(1 - x)",
    "difference of steps": "step(x) - step(x - 1)",
    "box by abs": "step(0.5 - abs(x))",
    "triangle": "max(0, min(1 + x, 1 - x))",
    "parabola": "0.75*max(0, 1 - x^2)",
    "tanh edges": "(tanh(5*x + 5) - tanh(5*x - 5))/4",
    "logistic edges": "1/(1 + exp(-4*x)) - 1/(1 + exp(4 - 4*x))",
    "bell": "exp(-x^2)/sqrt(pi)",
    "rational": "8/(3*pi)/(1 + x^2)^3",
    "burst": "step(1 - abs(x))*sin(7*pi*x)^2",
}


def pulse(shape, at, width, time="t"):
    scaled = (
        SHAPES[shape].replace("exp", "EXP").replace("max", "MAX").replace("x", f"(({time} - {at})/{width})")
    )
    return f"({scaled.lower()})/{width}"


def system(terms=(), noise=1e-4, offset=None, **fields):
    written = model(list(terms), noise, **({"covariance": 0} | fields))
    written["dynamics"] |= {"offset": offset} if offset else {}
    return written


def job(written, end, **fields):
    result = lagfilter.run({"model": written, "observations": {}, "output": {"times": [end]}, **fields})
    assert not result.warnings
    assert result.error_estimate <= TOLERANCE
    return result.mean[0], result.covariance[0]


def stream(written, end, updates=5, **fields):
    live = lagfilter.Stream({"model": written, **fields})
    for time in np.linspace(0, end, updates + 1)[1:]:
        estimate = live.update({"time": time})
    return estimate["mean"], estimate["covariance"]


def assert_mean(found, expected):
    """Of the last state, in its standard deviations."""
    mean, covariance = found
    assert abs(mean[-1] - expected) <= TOLERANCE * math.sqrt(covariance[-1, -1])


both = pytest.mark.parametrize("solve", [job, stream])


@both
@pytest.mark.parametrize("shape", SHAPES)
def test_a_pulse_in_an_offset_on_a_larger_background(shape, solve):
    offset = f"1000*cos(t/20) + {pulse(shape, 217.3, 0.01)}"
    assert_mean(solve(system(offset=[offset]), 300), 1 + 2e4 * math.sin(15))


@both
@pytest.mark.parametrize("shape", ["box", "parabola", "bell"])
def test_a_pulse_in_a_matrix_and_in_noise(shape, solve):
    terms = [{"matrix": "-" + pulse(shape, 71.7, 0.003)}]
    found = solve(system(terms, pulse(shape, 233.1, 0.002), mean=[3], covariance=1), 300)
    assert_mean(found, 3 / math.e)
    assert found[1].item() == pytest.approx(math.exp(-2) + 1, rel=TOLERANCE)


@both
def test_a_pulse_in_a_noise_gain(solve):
    written = system(noise=1)
    written["dynamics"]["noise_gain"] = pulse("bell", 71.7, 0.01)
    assert solve(written, 300)[1].item() == pytest.approx(100 / math.sqrt(2 * math.pi), rel=TOLERANCE)


@both
def test_a_dose_of_one_minute_in_thirty_days(solve):
    written = system([{"matrix": -1e-6}], 1e-12, [pulse("box", 1234567, 60)])
    assert_mean(solve(written, 2592000), math.exp(-1e-6 * (2592000 - 1234597)))


@both
@pytest.mark.parametrize(
    ("train", "area"),
    [
        ("step(sin(2*pi*t/24) - 0.99999)", 24 / math.pi * math.acos(0.99999)),
        ("sin(pi*t/24)^20000", 24 * math.comb(20000, 10000) / 2**20000),
    ],
)
def test_a_train_of_pulses(train, area, solve):
    assert_mean(solve(system(noise=1e-6, offset=[train]), 720), 30 * area)


@both
@pytest.mark.parametrize("read", [{"delay": 1}, {"window": [0.5, 1.5]}])
@pytest.mark.parametrize("shape", ["box", "bell"])
def test_a_pulse_that_has_left_the_state_is_still_read_later(shape, read, solve):
    terms = [{"matrix": [[-300, 0], [0, 0]]}, {"matrix": [[0, 0], [300, 0]], **read}]
    assert_mean(solve(system(terms, [0, 0.1], [pulse(shape, 7.3, 0.002), 0], size=2), 10), 1)


@both
@pytest.mark.parametrize("shape", ["box", "bell"])
def test_a_pulse_in_the_past(shape, solve):
    """It enters at 0.623, and the step that it makes is read from 1.623 on."""
    centre = -0.377 + 0.001 * (shape == "box")
    past = {"history": "given", "mean": [pulse(shape, -0.377, 0.002)]}
    assert_mean(solve(system([{"matrix": -0.5, "delay": 1}], 0.1, **past), 2), -0.5 - 0.25 * centre)


@both
def test_a_pulse_in_the_time_that_a_window_reads(solve):
    terms = [{"matrix": [[0, 0], [pulse("box", 3.3, 0.002, "s"), 0]], "window": [0, 1]}]
    assert_mean(solve(system(terms, [0, 0.01], size=2, mean=[1, 0]), 5), 1)


@both
def test_a_pulse_in_a_delay(solve):
    terms = [
        {"matrix": [[0, 0], [1, 0]], "delay": f"0.5 + 0.002*{pulse('bell', 3.3, 0.002)}", "max_delay": 2}
    ]
    assert_mean(solve(system(terms, [0, 1e-6], [1, 0], size=2), 5), 4.5**2 / 2 - 0.002)


def test_a_delay_that_dips_briefly_past_an_input_row():
    """The time read is past 4 from t = 5 on, and also while the dip is at its deepest."""
    terms = [{"matrix": 1, "input": "u", "delay": "1 - 0.9*exp(-((t - 4.1005)/0.5)^2)", "max_delay": 1}]
    times = np.linspace(4, 6, 2_000_001)
    read = times - 1 + 0.9 * np.exp(-(((times - 4.1005) / 0.5) ** 2))
    peak = read[times < 4.5].max()
    inputs = {"u": {"times": [0, peak - 1e-5], "values": [0, 1]}}
    assert_mean(job(system(terms, 1e-5), 6, inputs=inputs), 2 * np.mean(read >= peak - 1e-5))


@pytest.mark.parametrize("kernel", ["exp(-lag)", "exp(s - t)"])
def test_a_dose_in_a_volterra_model(kernel):
    written = system(noise=0.01, offset=[f"{pulse('bell', 3.3, 0.002, 's')}*{kernel}"], kind="volterra")
    assert_mean(job(written, 5), math.exp(-1.7 + 1e-6))


@pytest.mark.parametrize("mode", ["continuous", "volterra"])
def test_a_sensor_that_looks_only_for_a_moment(mode):
    """It reads a constant state once, with a variance of 1."""
    if mode == "continuous":
        looking = sensor(0.1, pulse("bell", 3.3, 0.002), mode)
    else:
        looking = sensor(1, mode=mode) | {"measure": {"rate": pulse("bell", 3.3, 0.002, "s")}}
    rows = {"y": {"times": [10], "values": [0.1]}}
    found = job(model([], 0, looking), 10, observations=rows)
    assert found[1].item() == pytest.approx(0.5, rel=TOLERANCE)


def test_a_sensor_without_rows_is_watched_through_its_pulse():
    written = model([], 0, sensor(2.5e-4, "exp(-((t - 3.3)/2e-4)^2)", "continuous"))
    result = lagfilter.run({"task": "covariance", "model": written, "output": {"times": [10]}})
    assert result.covariance.item() == pytest.approx(1 / (1 + 0.8 * math.sqrt(math.pi / 2)), rel=TOLERANCE)


def test_the_error_in_a_pulse_falls_with_the_step_and_is_reported():
    written = system([{"matrix": "-" + pulse("parabola", 71.7, 0.003)}], 0, mean=[0], covariance=1)
    errors = []
    for step in (0.4, 0.2, 0.1):
        result = lagfilter.run(
            {"model": written, "observations": {}, "output": {"times": [300]}, "options": {"step": step}}
        )
        errors.append(abs(result.covariance.item() / math.exp(-2) - 1))
        assert errors[-1] <= result.error_estimate <= TOLERANCE
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


def test_a_pulse_leaves_the_step_of_the_rest_alone():
    steps = [
        lagfilter.run({"model": system(offset=[offset]), "observations": {}, "output": {"times": [300]}}).step
        for offset in ("t", f"t + {pulse('bell', 217.3, 1e-4)}")
    ]
    assert steps[0] == steps[1]


FEEDBACK = system(
    [{"matrix": -0.5, "delay": 1}], 0.1, [f"{pulse('bell', 7.3, 0.01)} + {pulse('box', 13.3, 0.01)}"]
)


@pytest.mark.parametrize("halved", [False, True])
def test_the_nodes_do_not_depend_on_the_chunks(halved):
    request = parse_job({"model": FEEDBACK, "observations": {}, "output": {"times": [16]}})
    timeline = Planner(prepare(request, Limits()).problem, Resolution(0.25, halved)).timeline
    whole, parts, head = timeline.nodes(0, 16), [], 0.0
    while head < 16:
        stop = timeline.stop(head, 16, 8)
        parts.append(timeline.nodes(head, stop))
        head = stop
    assert len(parts) > 30
    for kind in (0, 1):
        np.testing.assert_array_equal(np.concatenate([part[kind] for part in parts]), whole[kind])


def test_a_stream_does_not_depend_on_its_updates():
    few, many = (stream(FEEDBACK, 16, updates, options={"step": 0.05}) for updates in (1, 97))
    np.testing.assert_allclose(few[0], many[0], rtol=1e-9)
    np.testing.assert_allclose(few[1], many[1], rtol=1e-9)


@pytest.mark.parametrize(
    ("offset", "area"),
    [
        ("1/sqrt(t)", 2 * math.sqrt(10)),
        ("sin(t - 3)/(t - 3) - sin(3 - t)/(3 - t)", 0),
        ("step(t - min(t, 5))", 10),
        ("(-1)^step(0.001 - abs(t - 3.3))", 9.996),
        ("step(t + 1e6 - 1000000.5)", 9.5),
        ("max(abs(sin(t)), sin(t))", 7 + math.cos(10)),
    ],
)
def test_awkward_but_sound_expressions_are_followed(offset, area):
    assert_mean(job(system(noise=0.01, offset=[offset]), 10), area)


@pytest.mark.parametrize("offset", ["sin(1/t)", "sin(1e9*t)", "step(sin(1e7*t))"])
def test_an_expression_that_cannot_be_followed_is_named(offset):
    with pytest.raises(
        lagfilter.InvalidProblem, match=r"/model/dynamics/offset/0: .* oscillates or switches"
    ):
        job(system(offset=[offset]), 10)


def test_a_pulse_shorter_than_the_rounding_of_times_is_a_warning():
    request = {
        "model": system(offset=[pulse("box", 3.3, 1e-14)]),
        "observations": {},
        "output": {"times": [10]},
    }
    assert any("/model/dynamics/offset/0 has a pulse" in text for text in lagfilter.run(request).warnings)


def test_a_stream_warns_of_a_pulse_too_narrow_for_its_times():
    dynamics = {"offset": "exp(-((t - 1000)/1e-10)^2)/1e-10", "noise": 1}
    system = {"type": "delay", "states": ["x"], "dynamics": dynamics, "initial": {"covariance": 0}}
    stream = lagfilter.Stream({"model": system})
    assert stream.update({"time": 999})["warnings"] == []
    assert any("too narrow" in warning for warning in stream.update({"time": 1001})["warnings"])
