"""A nonlinear stream gives the answer of the job with the same arrivals."""

import numpy as np
import pytest

import lagfilter
from lagfilter.solver import LiveFilter, parse_stream, parse_update
from tests.nonlinear.jobs import model
from tests.nonlinear.random_jobs import random_job
from tests.reference.compare import track_errors
from tests.reference.extended import extended

CASES = [
    ("discrete", "delay input terms late missing sensor-delay sensor-noise process"),
    ("discrete", "varying-delay sensor-varying-delay wrap gate variances late independent"),
    ("delay", "delay input state-noise late missing sensor-delay gate steady"),
    ("delay", "delay state-gain wrap late steady"),
    ("delay", "integral sensor-integral late process"),
    ("delay", "delay late"),  # not steady, so its equations use the time
]


def streamed(kind, features, seed=0):
    """A job with an output at each arrival and a forecast, and the request and updates of its stream."""
    job = random_job(kind, features, seed)
    lags, end = job["output"]["lags"], job["output"]["times"][-1]
    times = sorted({time for series in job["observations"].values() for time in series["arrivals"]})
    job["output"], updates = {"times": [*times, end], "lags": lags}, []
    for now in times:
        update = {"time": now, "inputs": {} if updates else job.get("inputs", {}), "observations": {}}
        for name, series in job["observations"].items():
            if due := [row for row, arrival in enumerate(series["arrivals"]) if arrival == now]:
                columns = series.keys() - {"arrivals"}
                update["observations"][name] = {key: [series[key][row] for row in due] for key in columns}
        updates.append(update)
    return job, {"model": job["model"], "max_lateness": lags[-1], "lags": lags}, updates


def distance(request, updates, want):
    stream = lagfilter.Stream(request)
    estimates = [*map(stream.update, updates), stream.estimate(at=want.times[-1])]
    pairs = [(estimates, {"mean": want.mean, "covariance": want.covariance})]
    pairs += [([each["lagged"][k] for each in estimates], track) for k, track in enumerate(want.lagged)]
    return max(
        error
        for parts, track in pairs
        for error in track_errors(
            {key: np.array([part[key] for part in parts]) for key in ("mean", "covariance")}, track
        ).values()
    )


@pytest.mark.parametrize(("kind", "features"), CASES)
def test_a_stream_at_its_own_step_meets_the_tolerance(kind, features):
    job, request, updates = streamed(kind, features)
    assert distance(request, updates, extended(job)) <= (1e-10 if kind == "discrete" else 1e-3)


# With delays in the dynamics the two need not have the same nodes, so they differ within the step's error.
@pytest.mark.parametrize(
    ("features", "bound"), [("input state-noise late missing gate", 1e-11), ("delay integral late", 1e-4)]
)
def test_a_stream_at_a_fixed_step_agrees_with_the_job(features, bound):
    job, request, updates = streamed("delay", features, seed=1)
    fixed = {"options": {"step": 1 / 32}}
    assert distance(request | fixed, updates, lagfilter.run(job | fixed)) <= bound


@pytest.mark.parametrize(("kind", "features"), CASES[1:3])
def test_a_stream_restored_after_every_update_is_unchanged(kind, features):
    _, request, updates = streamed(kind, features)
    stream, live = lagfilter.Stream(request), LiveFilter.open(parse_stream(request))
    for update in updates:
        live = LiveFilter.restore(live.request, live.checkpoint()).apply(parse_update(update))
        np.testing.assert_equal(live.estimate, stream.update(update))


def test_a_row_arrives_at_the_clock_or_when_it_would_be_too_late():
    curved = model("discrete", "2 * sin(x) + 0.3 * x(t - 1)", 0.1, "x^2")
    rows = {"times": [1, 2, 5], "values": [3.0, 5.5, 4.0]}
    estimate = lagfilter.Stream({"model": curved, "max_lateness": 2}).update(
        {"observations": {"y": rows}, "time": 6}
    )
    want = extended(
        {"model": curved, "observations": {"y": rows | {"arrivals": [3, 4, 6]}}, "output": {"times": [6]}}
    )
    np.testing.assert_allclose(estimate["mean"], want.mean[0], rtol=1e-10)
    np.testing.assert_allclose(estimate["covariance"], want.covariance[0], rtol=1e-10)


@pytest.mark.parametrize("kind", ["discrete", "delay"])
def test_an_update_that_leaves_the_domain_is_refused_and_changes_nothing(kind):
    request = {"model": model(kind, "0.1 * sqrt(x)", 0.1, "x", 0.01)}
    stream, spared = lagfilter.Stream(request), lagfilter.Stream(request)
    first, good, bad = (
        {"observations": {"y": {"times": [time], "values": [value]}}, "time": time + 1}
        for time, value in ((1, 1), (3, 1), (3, -50))
    )
    before = stream.update(first)
    with pytest.raises((lagfilter.InvalidProblem, lagfilter.SolveFailed), match=r"sqrt\(x\).*x = -"):
        stream.update(bad)
    np.testing.assert_equal(stream.estimate(), before)
    spared.update(first)
    np.testing.assert_equal(stream.update(good), spared.update(good))


@pytest.mark.parametrize("delay", ["0.93", "1.24", "(0.89 + 0.27*sin(0.6*t))"])
def test_the_step_suits_a_delay_that_has_yet_to_read_the_knots(delay):
    # Until the delay reaches the start it reads zeros, and nothing so far shows that a long step is wrong.
    written = model("delay", f"2*x(t - {delay})/(1 + x(t - {delay})^4) - x", 1e-3, covariance=0.002)
    written["initial"]["history"] = "zero"
    written["dynamics"]["max_delay"] = 1.3
    times = np.arange(1, 31) / 10
    want = lagfilter.run({"model": written, "output": {"times": times}, "options": {"step": 0.001}})
    stream = lagfilter.Stream({"model": written})
    estimates = [stream.update({"time": time}) for time in times]
    assert np.abs(([each["mean"] for each in estimates] - want.mean) / want.std).max() < 1e-3
    assert not any(each["warnings"] for each in estimates)
