"""A live filter fed row by row gives the answer of the batch job with those arrivals."""

import numpy as np
import pytest

import lagfilter
from lagfilter.solver import Limits, LiveFilter, parse_stream, parse_update
from tests.numerics.random_jobs import random_job
from tests.reference.compare import track_errors
from tests.reference.dense import reference

ROUNDING = 1e-11
# How far each stream may be from the job at a step of 1/32. Without a grid they differ by rounding alone.
# With one, a job also has nodes for rows that the stream has yet to see.
CASES = {
    ("discrete", "delay sensor-delay input late missing shared variances independent"): ROUNDING,
    ("discrete", "delay exact stationary epoch"): ROUNDING,
    ("delay", "input sensor-delay late missing shared variances epoch"): ROUNDING,
    ("delay", "delay window sensor-window late process"): 2e-5,
    ("delay", "varying-delay varying sensor-varying-delay sampled rate late zero"): 3e-4,
    ("delay", "delay input increment sensor-delay missing table"): 1e-8,
    ("delay", "delay cumulative missing late"): 1e-8,
    ("delay", "short-delay interval stationary"): 6e-5,
    ("delay", "delay jumps late"): 2e-4,
    ("volterra", "sampled late offset"): 1e-4,
    ("volterra", "rate cumulative sensor-delay"): 1e-3,
    ("volterra", "jumps volterra missing"): 6e-4,
}


def as_streamed(job):
    """The job with an output at each arrival, and only sampled rows overtaking one another."""
    for name, series in job["observations"].items():
        arrivals = series.get("arrivals", series["times"])
        series["arrivals"] = arrivals if name == "sampled" else np.maximum.accumulate(arrivals).tolist()
    times = sorted({time for series in job["observations"].values() for time in series["arrivals"]})
    assert len(times) >= 3
    return job | {"output": {"times": times, "lags": job["output"]["lags"]}}


def stream(job, restart=False):
    """The live estimate at each output time, as a track for the state and one for the lag."""
    request = {"model": job["model"], "max_lateness": 0.5, "lags": job["output"]["lags"]}
    live = LiveFilter.open(parse_stream(request | {"options": job.get("options", {})}), Limits())
    estimates = []
    for now in job["output"]["times"]:
        update = {"time": now, "inputs": {} if estimates else job.get("inputs", {}), "observations": {}}
        for name, series in job["observations"].items():
            if due := [row for row, arrival in enumerate(series["arrivals"]) if arrival == now]:
                update["observations"][name] = {
                    key: [column[row] for row in due] if isinstance(column, list) else column
                    for key, column in series.items()
                    if key != "arrivals"
                }
        live = live.apply(parse_update(update))
        estimates.append(live.estimate)
        if restart:
            live = LiveFilter.restore(live.request, live.checkpoint(), Limits())
    return [
        {key: np.array([part[key] for part in parts]) for key in ("mean", "covariance")}
        for parts in (estimates, [estimate["lagged"][0] for estimate in estimates])
    ]


def distance(tracks, result):
    wanted = [{"mean": result.mean, "covariance": result.covariance}, result.lagged[0]]
    return max(max(track_errors(got, want).values()) for got, want in zip(tracks, wanted, strict=True))


@pytest.mark.parametrize(("kind", "features"), CASES)
def test_a_stream_meets_the_tolerance(kind, features):
    job = as_streamed(random_job(kind, features))
    assert distance(stream(job), reference(job)) <= (1e-8 if kind == "discrete" else 1e-3)


@pytest.mark.parametrize(("kind", "features"), CASES)
def test_a_stream_restored_after_every_row_equals_the_batch_job(kind, features):
    job = as_streamed(random_job(kind, features, seed=1))
    job["options"] = {} if kind == "discrete" else {"step": 1 / 32}
    restored = stream(job, restart=True)
    np.testing.assert_equal(restored, stream(job))
    assert distance(restored, lagfilter.run(job)) <= CASES[kind, features]


def test_a_jump_after_the_last_row_brings_no_false_warning_about_the_step():
    model = {
        "type": "delay",
        "states": ["x"],
        "dynamics": {"equations": ["x(t - 0.93) - x"], "noise": 1e-3},
        "initial": {"mean": [1], "covariance": 0.002, "history": "zero"},
    }
    times, live = np.arange(1, 21) / 10, lagfilter.Stream({"model": model, "options": {"step": 2**-8}})
    estimates = [live.update({"time": time}) for time in times]
    # By the method of steps, up to twice the delay.
    exact = np.exp(-times) + np.maximum(times - 0.93, 0) * np.exp(0.93 - times)
    np.testing.assert_allclose([each["mean"][0] for each in estimates[:18]], exact[:18], atol=1e-5)
    assert not any(each["warnings"] for each in estimates)
