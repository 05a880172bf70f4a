"""A likelihood that keeps what it can from one trial point to the next gives what a fresh one does."""

from dataclasses import replace

import numpy as np
import pytest

from lagfilter.solver import Collector, Limits, parse_job
from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.model.job import read_job, with_parameters
from lagfilter.solver.model.problem import Wanted
from lagfilter.solver.plan.builder import Builder
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.tasks.filter import run_filter
from lagfilter.solver.tasks.fit import likelihood as module
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Series
from lagfilter.solver.tasks.fit.parameters import read_parameters
from tests.solver.jobs import scalar_model, square_wave

CHOICES = {
    "a": [-0.5, 0, 0.3, 1.5],
    "b": [0.2, 0, -0.4],
    "c": [1, 0, 0.7],
    "q": [0.3, 0, 1e7, -1],
    "r": [0.5, 1e-9, 2],
    "d": [1, 0, 2, 1.3],
    "e": [2, 1, 0, 0.1],
}
"""Zeros change what is read, and some values are invalid. Few enough that each is returned to."""
STATIONARY = {"history": "stationary"}
LATE = {"terms": [{"matrix": 1}, {"matrix": "c", "delay": "e"}], "noise": "r"}
TERMS = [{"matrix": "a"}, {"matrix": "b", "delay": "d"}]
PUSHED = [{"matrix": "a"}, {"matrix": "b", "input": "u", "delay": "d"}]


def equations(dynamics, sensor, kind="delay", noise="q", **parts):
    return {
        "type": kind,
        "states": ["x"],
        "dynamics": {"equations": [dynamics], "noise": noise},
        "sensors": {"y": {"equations": sensor, "noise": "r"}},
        "initial": {"mean": ["c"], "covariance": "q"},
    } | parts


MODELS = {
    "arma": scalar_model(TERMS, LATE, kind="discrete", noise="q", **STATIONARY),
    "independent": scalar_model(TERMS, LATE, kind="discrete", history="independent", covariance="q"),
    "driven": scalar_model(PUSHED, LATE | {"offset": ["b*sin(t)"]}, kind="discrete", **STATIONARY),
    "correlated": scalar_model(TERMS, {"noise": "r", "cross_covariance": "c/9"}, kind="discrete", noise="q"),
    "dead time": scalar_model(PUSHED, LATE, noise="q", mean=["c"], covariance=1),
    "at rest": scalar_model(PUSHED, LATE, noise="q", **STATIONARY),
    "delayed": scalar_model(TERMS, LATE, noise="q"),
    "stationary": scalar_model(TERMS, LATE, noise="q", **STATIONARY),
    "windows": scalar_model(
        [{"matrix": "a"}, {"matrix": "b*exp(-c*lag)", "window": [0, "d"]}],
        {"terms": [{"matrix": "c", "window": [0, "e"]}], "noise": "r"},
    ),
    "continuous": scalar_model(TERMS, LATE | {"mode": "continuous", "cross_covariance": "b/9"}, noise="q"),
    "table": scalar_model([{"matrix": {"times": [0, 4.5], "values": ["a", "b"]}}], LATE),
    "varying": scalar_model([{"matrix": "a*sin(c*t)"}, {"matrix": "b", "delay": "d*t/20", "max_delay": 2}]),
    "volterra": scalar_model([{"matrix": "a*exp(-c*lag)"}], LATE, kind="volterra", noise="q"),
    "defined": equations("rate*x + b*x(t - d)", "c*x(t - e)", define={"half": "a/2", "rate": "2*half"}),
    "scheduled": equations("a*u(t - d)*x + integral(b*u(s), 0, e)", "c*x", inputs=["u"]),
    "input table": equations("a*u(t - d)*x + b*u^2", "c*x(t - e)", inputs=["u"]),
    "nonlinear": equations("a*tanh(x) + b*x(t - d)", "c*x(t - e) + u", inputs=["u"]),
    "mapped": equations("a*sin(x) + b*x(t - d)", "x*x(t - e)/9 + c*x", "discrete", noise="q*(1 + x^2)"),
}


def series_of(model, times, start):
    random = np.random.default_rng(0)
    values = np.where(random.random(len(times)) < 0.1, np.nan, random.normal(size=len(times)))
    job = {
        "task": "fit",
        "model": model | {"parameters": start},
        "observations": {"y": {"times": times, "values": values}},
        "fit": {name: {"min": -9, "max": 1e9} for name in start},
    }
    if "'u'" in repr(model):
        job["inputs"] = {"u": square_wave(0, 12, 2)["u"] | {"before": "c"}}
    request = parse_job(job)
    return Series(request, read_job(request, Limits()))


def likelihood_of(series, resolution):
    likelihood = Likelihood([series], read_parameters(*series), Collector())
    likelihood.resolution = resolution
    return likelihood


def compare_over_moves(model, times, choices, moves):
    values, random = {name: float(each[0]) for name, each in choices.items()}, np.random.default_rng(1)
    series = series_of(model, times, values)
    kept, valid = likelihood_of(series, Resolution(0.5)), 0
    for _ in range(moves):
        for name in random.choice(list(choices), random.integers(1, 3)):
            values[name] = float(random.choice(choices[name]) if random.random() < 0.6 else choices[name][0])
        trial = kept.trial(np.array([*values.values()]))
        try:
            problem = with_parameters(series.problem, series.request, values).at_once()
            fresh = run_filter(Planner(replace(problem, wanted=Wanted()), kept.resolution), Collector())
        except (InvalidProblem, SolveFailed):
            assert trial is None, values
            continue
        valid += 1
        assert trial.height == pytest.approx(fresh.log_likelihood, rel=1e-9), values
        ours, theirs = trial.readings[0]["y"], fresh.readings["y"]
        np.testing.assert_allclose(ours.innovations, theirs.innovations, rtol=1e-7, atol=1e-9, err_msg=values)
    assert valid > moves / 5


@pytest.mark.parametrize("name", MODELS)
def test_random_moves_give_what_a_fresh_reading_and_plan_do(name):
    compare_over_moves(MODELS[name], np.arange(1.0, 13), CHOICES, 60)


@pytest.mark.parametrize("room", [0, 2e6, 1e9])
def test_the_same_holds_over_several_chunks_with_any_room(monkeypatch, room):
    monkeypatch.setattr(module, "_PLAN_BYTES", room)
    choices = CHOICES | {"a": [-0.5, 0.3], "q": [0.3, 1], "d": [1], "e": [2]}
    compare_over_moves(MODELS["arma"], np.cumsum(np.arange(2000.0) % 11), choices, 10)


def test_the_same_holds_across_a_leap():
    choices = CHOICES | {"q": [0.3, 1], "r": [0.5, 2], "d": [1], "e": [2]}
    compare_over_moves(MODELS["arma"], np.array([1, 2, 3, 1e5, 1e5 + 1]), choices, 15)


@pytest.mark.parametrize("name", ["arma", "dead time", "defined"])
def test_other_numbers_need_no_new_structure(monkeypatch, name):
    start = {name: float(each[0]) for name, each in CHOICES.items()}
    likelihood = likelihood_of(series_of(MODELS[name], np.arange(1.0, 13), start), Resolution(0.5))
    first = likelihood(np.array([*start.values()]))
    monkeypatch.delattr(Builder, "finish")
    for other in "abqr":
        assert likelihood(np.array([*(start | {other: 0.9 * start[other]}).values()])) not in (first, -np.inf)
