"""A stream that uses its plans again gives what it would give by planning each update afresh."""

import numpy as np
import pytest

from lagfilter.solver import LiveFilter, SolveFailed, parse_stream, parse_update
from lagfilter.solver.plan.planner import Planner

UPDATES = 80  # Plans are made anew whenever the rounding doubles, as it does near 4.5 and 9.


def opened(kind="delay", dynamics="-0.3*x - 0.4*x(t - 0.7)", sensor="x(t - 0.2)", gate=None, **fields):
    model = {
        "type": kind,
        "states": ["x"],
        "inputs": ["u"] * ("u(" in dynamics + sensor),
        "dynamics": {"equations": [dynamics], "noise": 0.1},
        "sensors": {
            "y": {"equations": sensor, "noise": 0.05, "gate": gate},
            "z": {"equations": "x", "noise": 1},
        },
        "initial": {"covariance": 1},
        **({"period": 0.1} if kind == "discrete" else {}),
    }
    return LiveFilter.open(parse_stream({"model": model, **fields}))


def feed(live, jitter=0.0):
    """A row every 0.1, some of them empty or wild; a slower sensor, as late as is allowed; and an input."""
    random, late = np.random.default_rng(0), live.request.max_lateness
    for k in range(1, UPDATES):
        time, value = k / 10 + jitter * random.random(), random.choice([None, 9, *random.normal(0, 0.3, 8)])
        update = {"observations": {"y": {"times": [time], "values": [value]}}}
        if k % 4 == 0:
            update["observations"]["z"] = {"times": [time - late], "values": [random.normal()]}
        if live.request.model.inputs:
            update["inputs"] = {"u": {"times": [time], "values": [random.normal()]}}
        yield parse_update(update)


def afresh(live):
    """The same stream, with no plans."""
    return LiveFilter.restore(live.request, live.checkpoint())


def plans_made(live, monkeypatch, **options):
    """For each update, how many chunks it planned. Each must give what planning afresh gives."""
    counts, chunk = [], Planner.chunk

    def counted(*arguments):
        counts[-1] += 1
        return chunk(*arguments)

    fresh = afresh(live)
    for update in feed(live, **options):
        fresh = afresh(fresh.apply(update))
        counts.append(0)
        with monkeypatch.context() as patch:
            patch.setattr(Planner, "chunk", counted)
            live = live.apply(update)
        ours, theirs = live.estimate, fresh.estimate
        for one, other in zip([ours, *ours["lagged"]], [theirs, *theirs["lagged"]], strict=True):
            np.testing.assert_allclose(one["mean"], other["mean"], rtol=0, atol=1e-11)
            np.testing.assert_allclose(one["covariance"], other["covariance"], rtol=0, atol=1e-11)
        assert (ours["rejected"], ours["warnings"]) == (theirs["rejected"], theirs["warnings"])
    return counts


REGULAR = {
    "delays": {},
    "off the grid": {"options": {"step": 0.04}, "lags": [0.33]},
    "late and gated": {"max_lateness": 0.3, "gate": 0.999},
    "windows": {"dynamics": "-integral(exp(-lag)*x(s), 0, 0.5)", "sensor": "integral(x(s), 0.1, 0.3)"},
    "a dead time and no grid": {"dynamics": "u(t - 0.25) - x", "sensor": "x + 2*u(t - 0.1)"},
    "an input that enters by a curve": {"dynamics": "tanh(u(t - 0.25)) - x(t - 0.3)"},
    "discrete": {"kind": "discrete", "dynamics": "0.5*x(t - 0.3) + u(t - 0.1) + sin(t)", "max_lateness": 0.2},
}


@pytest.mark.parametrize("name", REGULAR)
def test_a_regular_feed_stops_planning(name, monkeypatch):
    assert sum(plans_made(opened(**REGULAR[name]), monkeypatch)[-12:]) == 0


@pytest.mark.parametrize(
    ("fields", "jitter"),
    [({}, 1e-3), ({}, 1e-12), ({"dynamics": "-x*(2 + sin(t))"}, 0), ({"sensor": "x*cos(t)"}, 0)],
)
def test_uneven_rows_and_varying_matrices_are_planned_each_time(fields, jitter, monkeypatch):
    assert min(plans_made(opened(**fields), monkeypatch, jitter=jitter)) > 0


def test_a_failure_in_a_plan_that_is_used_again_names_its_own_time():
    def failure(between):
        live = opened("discrete", "1e3*x", "x")
        for k in range(1, UPDATES):
            try:
                live = between(live.apply(parse_update({"time": k / 10})))
            except SolveFailed as error:
                return str(error)
        return ""

    assert "overflows at time 5" in failure(afresh)
    assert failure(lambda live: live) == failure(afresh)
