"""Features that fit inside one step. Two runs that both miss one agree, so the error must show otherwise."""

import numpy as np
import pytest
from scipy.integrate import quad

import lagfilter
from tests.nonlinear.jobs import forecast, model, warned, with_rows

BARELY_CURVED = " + 1e-30*x^2"


def in_a_stream(written, time):
    estimate = lagfilter.Stream({"model": written}).update({"time": time})
    return estimate["mean"], np.sqrt(estimate["covariance"].diagonal()), estimate["warnings"]


def in_a_job(task):
    def run(written, time):
        result = lagfilter.run({"task": task, "model": written, "output": {"times": [time]}})
        return result.mean[0], result.std[0], result.warnings

    return run


every_way = pytest.mark.parametrize(
    "way", [in_a_stream, in_a_job("filter"), in_a_job("smooth")], ids=["stream", "filter", "smooth"]
)


@every_way
def test_a_step_of_whole_turns_is_not_taken_for_standing_still(way):
    mean, deviation, _ = way(
        model("delay", ["cos(z + 0.5)", "2*pi"], 1e-6, mean=[1, 0], covariance=1e-4), 256
    )

    assert abs(mean[0] - 1) < 2e-3 * deviation[0]


@every_way
@pytest.mark.parametrize(
    ("text", "speed"),
    [
        ("0.75 - 0.25*tanh(100*(x - 3.3))", lambda x: 0.75 - 0.25 * np.tanh(100 * (x - 3.3))),
        ("1 - 0.9*exp(-((x - 3.3)/0.05)^2)", lambda x: 1 - 0.9 * np.exp(-(((x - 3.3) / 0.05) ** 2))),
    ],
)
def test_a_narrow_change_of_speed_is_not_stepped_over(way, text, speed):
    time = quad(lambda x: 1 / speed(x), 0, 7, points=[3.1, 3.3, 3.5], epsabs=1e-12)[0]

    mean, deviation, _ = way(model("delay", text, 1e-6, mean=0, covariance=1e-4), time)

    assert abs(mean[0] - 7) < 2e-3 * deviation[0]


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("gamma_pdf(x - 3.37, 5, 0.001)", 1),
        ("exp(-(hypot(x - 3.37, 0.002)/0.002)^2)/0.002", np.sqrt(np.pi) / np.e),
        ("exp(-(hypot(0.002, x - 3.37)/0.002)^2)/0.002", np.sqrt(np.pi) / np.e),
    ],
)
def test_a_narrow_pulse_in_a_state_is_found(pulse, area):
    written = model("delay", [1, pulse], 0, mean=[0, 0], covariance=[0, 0.01])

    assert forecast(written, [10]).mean[0, 1] == pytest.approx(area, abs=2e-4)


def test_a_switch_counts_in_the_error_of_a_given_step():
    result = forecast(model("delay", "1 - step(x - 3.3)", 0, mean=0, covariance=0.01), [10], step=1 / 32)

    error = abs(result.mean[0, 0] - 3.3) / result.std[0, 0]
    assert 0.1 < error <= result.error_estimate < 1
    assert warned(result, "was not met")


@pytest.mark.parametrize(
    "kernel",
    ["50*exp(-50*lag)", "gamma_pdf(lag, 4000, 0.0005)", "900*(1 - 30*lag)*exp(-30*lag)", "0.2/sqrt(lag)"],
)
def test_a_narrow_kernel_gives_what_it_does_in_a_linear_model(kernel):
    linear, curved = (
        forecast(model("delay", f"-0.1*x - 0.05*integral({kernel}*x(s), 0, 5){more}", 0.01), [300])
        for more in ("", BARELY_CURVED)
    )

    assert (linear.approximation, curved.approximation) == (None, "extended")
    np.testing.assert_allclose(curved.mean, linear.mean, rtol=0, atol=2e-3 * linear.std.item())
    np.testing.assert_allclose(curved.covariance, linear.covariance, rtol=2e-3)


def test_a_kernel_whose_width_is_a_state_keeps_its_area():
    written = model("delay", ["integral(z*exp(-z*lag), 0, 5)", 0], 0, mean=[0, 300], covariance=1e-2)

    assert forecast(written, [100]).mean[0, 0] == pytest.approx(100, abs=2e-4)


@pytest.mark.parametrize("dose", ["u(s)", "100*step(s - 3.31)*step(3.32 - s)"])
def test_a_short_dose_within_an_integral_is_not_missed(dose):
    inputs = {"u": {"times": [3.31, 3.32], "values": [100, 0], "before": 0}}
    written = model("delay", 0, 1e-4, f"integral({dose}*x(s)^2, 0, 5)", 0.04, covariance=0.01)

    result = lagfilter.run(with_rows(written | {"inputs": ["u"]}, [6], [0.9], inputs=inputs))

    variance = 0.01 + 1e-4 * 3.315  # the row reads x(3.315)², whose slope is 2
    assert result.mean.item() == pytest.approx(1 - 0.1 * 2 * variance / (4 * variance + 0.04), abs=2e-4)
