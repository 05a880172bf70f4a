"""The estimate of work follows what a job asks for, and extra care stays within the limit on work."""

import numpy as np
import pytest

import lagfilter
from lagfilter.solver import Collector, Limits, parse_job, prepare, solve
from lagfilter.solver.plan import long_steps
from lagfilter.solver.tasks.accuracy.budget import cost_of, planner_for
from tests.numerics.gap_jobs import gap_job
from tests.solver.jobs import scalar_model

AR = [{"matrix": 0.9}]
MANY = [{"matrix": 1e-4, "delay": 1}] * 300


def seconds(model, **parts):
    rows = {"y": {"times": np.arange(1000.0), "values": np.zeros(1000)}}
    job = prepare(parse_job({"model": model, "observations": rows, **parts}))
    return cost_of(planner_for(job.problem, job.start)).seconds


@pytest.mark.parametrize(
    ("dynamics", "sensor", "parts"),
    [
        (MANY, None, {}),
        (AR, {"terms": MANY}, {}),
        (AR, {"terms": MANY, "equations": "sin(x)"}, {}),
        ([term | {"input": "u"} for term in MANY], None, {"inputs": {"u": {"before": 1}}}),
        (AR, None, {"output": {"lags": [1] * 300}}),
    ],
)
def test_the_estimate_counts_terms_that_add_nothing_to_the_values_held(dynamics, sensor, parts):
    plain = seconds(scalar_model(AR, kind="discrete"))
    assert seconds(scalar_model(dynamics, sensor, kind="discrete"), **parts) > 5 * plain


def test_steps_are_worked_out_in_decimals_only_within_the_limit_on_work(monkeypatch):
    steps, precise_flow = [], long_steps.precise_flow
    monkeypatch.setattr(long_steps, "precise_flow", lambda *step: steps.append(step) or precise_flow(*step))
    request = parse_job(gap_job("floating", 3).job("filter"))
    solve(prepare(request, Limits(max_work_seconds=0.005)), Collector())
    assert not steps
    solve(prepare(request), Collector())
    assert steps


@pytest.mark.parametrize("rate", [1e19, 1e150, 1e300, -1e200])
def test_a_vast_rate_overflows_after_little_care(rate, monkeypatch):
    flows, flow = [], long_steps.flow
    monkeypatch.setattr(long_steps, "flow", lambda *steps: flows.append(len(steps[2])) or flow(*steps))
    with pytest.raises(lagfilter.SolveFailed, match=r"overflows at time (0\.005|1):"):
        lagfilter.run({"model": scalar_model([{"matrix": rate}]), "output": {"every": 1, "until": 1000}})
    assert sum(flows) < 5000


def test_a_simulation_shortens_its_step_only_within_the_limit_on_work():
    model = scalar_model([], covariance=0, mean=[1])
    model["dynamics"] = {"equations": ["4*x*(1 - x^2)"], "noise": 1}
    request = parse_job({"task": "simulate", "model": model, "output": {"times": [5]}})
    steps = []
    for limits in (Limits(max_work_seconds=0.003), Limits(max_work_seconds=0.03)):
        job = prepare(request, limits)
        steps.append(solve(job, Collector()).fields["step"])
        cost = cost_of(planner_for(job.problem, job.start._replace(step=steps[-1])))
        assert cost.seconds <= limits.max_work_seconds
    assert steps[0] >= 4 * steps[1]
