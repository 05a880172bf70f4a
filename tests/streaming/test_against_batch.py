"""A stream fed over HTTP gives what the batch job gives for the same rows and arrivals."""

import numpy as np
import pytest
from lagfilter_client import Client

from benchmarks import lateness
from tests.streaming.support import DELAYED, apply, open_stream

TIMES = [1.0, 2.0, 3.0, 4.0]
VALUES = [0.4, -0.3, None, 0.8]


def sensor(mode, matrix=1):
    return {"sensors": {"probe": {"mode": mode, "terms": [{"matrix": matrix}], "noise": 0.1}}}


VOLTERRA = DELAYED | {"type": "volterra", "dynamics": {"terms": [{"matrix": "-exp(-lag)"}], "noise": 0.2}}
DRIVEN = {"terms": [{"matrix": 0.5}, {"matrix": 0.3, "delay": 2}, {"matrix": 1, "input": "u"}], "noise": 1}
CASES = {
    "delay, sampled": (DELAYED, {}),
    "delay, continuous": (DELAYED | sensor("continuous"), {"form": "cumulative"}),
    "delay, volterra": (DELAYED | sensor("volterra", "exp(-lag)"), {}),
    "volterra, sampled": (VOLTERRA | sensor("sampled"), {}),
    "volterra, continuous": (VOLTERRA | sensor("continuous"), {}),
    "volterra, volterra": (VOLTERRA | sensor("volterra", "exp(-lag)"), {}),
    "discrete, sampled": (DELAYED | sensor("sampled") | {"type": "discrete", "dynamics": DRIVEN}, {}),
}


@pytest.mark.parametrize(("model", "extra"), CASES.values(), ids=CASES)
def test_every_model_type_and_sensor_mode(server, model, extra):
    discrete = model["type"] == "discrete"
    inputs = {"u": {"times": [0, 2], "values": [1, -1]}} if discrete else {}
    options = {} if discrete else {"step": 1 / 32}
    arrivals = [time + 1 for time in TIMES]
    series = {"times": TIMES, "values": VALUES, "arrivals": arrivals, **extra}
    job = {"model": model, "inputs": inputs, "observations": {"probe": series}, "options": options}
    batch = server.result(server.finish(job | {"output": {"lags": [1]}}))

    path = open_stream(server, model, max_lateness=1, lags=[1], options=options)
    apply(server, path, {"inputs": inputs})
    for k, arrival in enumerate(arrivals):
        rows = {"times": [TIMES[k]], "values": [VALUES[k]], **extra}
        live = apply(server, path, {"time": arrival, "observations": {"probe": rows}})
        for name in ("mean", "covariance"):
            np.testing.assert_allclose(live[name], batch[name][k], rtol=1e-9)
            np.testing.assert_allclose(live["lagged"][0][name], batch["lagged"][0][name][k], rtol=1e-9)


@pytest.mark.parametrize(("delayed", "tolerance"), [(False, 1e-9), (True, 1e-3)])
def test_late_rows_from_several_devices(server, tmp_path, delayed, tolerance):
    random = np.random.default_rng(3)
    events = 1_780_000_000_000 + np.sort(random.integers(0, 12_000, 120))
    arrivals = events + random.lognormal(5, 1.2, 120).astype(int)
    lines = [
        f"d{random.integers(4)},{event},{arrival}" for event, arrival in zip(events, arrivals, strict=True)
    ]
    (tmp_path / "messages.csv").write_text("\n".join(["device,event,arrival", *lines]))
    messages = lateness.read_messages(tmp_path / "messages.csv")
    assert messages.out_of_order > 0.2
    with Client(server.url) as client:
        outcome = lateness.replay(client, messages, delayed)
    assert outcome.updates == len(set(arrivals))
    assert max(outcome.mean_error, outcome.covariance_error) < tolerance
