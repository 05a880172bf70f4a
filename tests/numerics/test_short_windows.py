"""A sensor's window that is shorter than the first step, against the closed form."""

from types import SimpleNamespace

import numpy as np
import pytest

import lagfilter
from lagfilter.solver import Limits, LiveFilter, parse_stream


def job(span, last_row, **options):
    """The mean of a stationary dx = −x dt + dW over a window, read as 1 at time 2 and again much later."""
    model = {
        "type": "delay",
        "states": ["x"],
        "dynamics": {"terms": [{"matrix": -1}], "noise": 1},
        "sensors": {"y": {"terms": [{"matrix": 1 / span, "window": [0, span]}], "noise": 0.01}},
        "initial": {"history": "stationary"},
    }
    rows = {"times": [2, last_row], "values": [1, 0]}
    return {"model": model, "observations": {"y": rows}, "options": options}


def error(result, span):
    """At time 2, in deviations."""
    shared, total = -np.expm1(-span) / span / 2, (span + np.expm1(-span)) / span**2 + 0.01
    variance = 0.5 - shared**2 / total
    return max(
        abs(result.mean[0, 0] - shared / total) / variance**0.5,
        abs(result.covariance[0, 0, 0] / variance - 1),
    )


@pytest.mark.parametrize("span", [1, 0.01, 1e-6])
@pytest.mark.parametrize("last_row", [4, 300])
def test_it_is_resolved_however_far_apart_the_rows(span, last_row):
    result = lagfilter.run(job(span, last_row))
    assert error(result, span) <= max(result.error_estimate, 1e-7) <= 1e-3


def test_one_that_is_as_good_as_an_instant_needs_no_short_step():
    assert lagfilter.run(job(1e-6, 300)).step > 1


@pytest.mark.parametrize("step", [8, 1, 0.5])
def test_a_given_step_that_is_too_long_for_it_is_reported(step):
    result = lagfilter.run(job(1, 300, step=step))
    assert 0.01 < error(result, 1) <= result.error_estimate
    assert any("was not met" in text for text in result.warnings)


def test_a_stream_says_on_opening_that_its_given_step_is_too_long():
    def warnings(step):
        return lagfilter.Stream({"model": job(1, 4)["model"], "options": {"step": step}}).estimate()[
            "warnings"
        ]

    assert "too long for a sensor's window" in warnings(1)[0]
    assert not warnings(0.25)


def test_a_nonlinear_stream_resolves_it_though_nothing_else_needs_a_short_step():
    # The square is too faint to matter, and the long delay allows steps far longer than the window.
    model = job(1, 4)["model"] | {"initial": {"covariance": 0.5}}
    model["sensors"]["y"] = {"equations": "integral(x(s), 0, 1) + 1e-12*x(t - 40)^2", "noise": 0.01}
    estimate = lagfilter.Stream({"model": model}).update({"y": {"times": [2], "values": [1]}})
    assert (
        error(SimpleNamespace(mean=estimate["mean"][None], covariance=estimate["covariance"][None]), 1) < 1e-3
    )


def test_a_stream_opens_though_its_trial_run_goes_to_the_limits():
    model = job(0.4, 4)["model"] | {"initial": {"covariance": 1e12}}
    request = parse_stream({"model": model, "lags": [0.6]})
    live = LiveFilter.open(request, Limits(max_window=100))
    assert "was not met" in live.estimate["warnings"][0]


def test_a_streams_step_stops_shrinking_once_its_prior_is_vague():
    def step(covariance):
        model = job(0.4, 4)["model"] | {"initial": {"covariance": covariance}}
        return LiveFilter.open(
            parse_stream({"model": model, "options": {"tolerance": 0.03}})
        ).request.options.step

    assert step(1) > step(1e7) == step(1e14)
