"""A fit ends at the peak from any start, and says so truly when there is no ordinary peak."""

import numpy as np
import pytest
from scipy import optimize, stats

import lagfilter
from lagfilter.solver.tasks.fit.likelihood import Likelihood
from lagfilter.solver.tasks.fit.parameters import expected_runs
from tests.solver.jobs import scalar_model, simulated, square_wave
from tests.solver.test_fit import fitted, white

NOISE = np.random.default_rng(0).normal(size=100)


def values(result):
    return {name: found["value"] for name, found in result.fit["parameters"].items()}


def errors(result):
    return {name: found["std_error"] for name, found in result.fit["parameters"].items()}


def wandering_level(readings):
    model = scalar_model([{"matrix": 1}], {"noise": "r"}, kind="discrete", noise="q", covariance=1e6)
    return {"model": model, "observations": {"y": {"values": readings}}}


def two_states(terms, sensor, noise=(0, 0), **initial):
    model = scalar_model(terms, {"terms": [{"matrix": [sensor]}], "noise": "r"}, noise=list(noise), **initial)
    return model | {"states": ["a", "b"]}


@pytest.fixture(scope="module")
def level():
    """A job, and its best q, r and log-likelihood by the dense joint Gaussian."""
    random, rows = np.random.default_rng(1), np.arange(60)
    readings = 40 * random.normal(size=60).cumsum() + 100 * random.normal(size=60)

    def loss(logs):
        q, r = np.exp(logs)
        covariance = 1e6 + q * np.minimum.outer(rows, rows) + r * np.eye(60)
        return -stats.multivariate_normal.logpdf(readings, cov=covariance)

    best = optimize.minimize(loss, np.log([1600, 1e4]), method="Nelder-Mead")
    return wandering_level(readings), *np.exp(best.x), -best.fun


@pytest.mark.parametrize(
    ("q", "r", "high"),
    [
        (1, 0.01, 1e6),
        (1e-8, 1e4, 1e6),
        (1e-30, 1e-30, 1e6),
        (0, 0, 1e6),
        (1e6, 0, 1e6),
        (1e30, 1e-200, 1e100),
    ],
)
def test_variances_reach_the_peak_from_any_decade(level, q, r, high):
    job, best_q, best_r, height = level
    result = fitted(job, {"q": q, "r": r}, q=(0, high), r=(0, high))
    assert values(result) == pytest.approx({"q": best_q, "r": best_r}, rel=5e-3)
    assert result.log_likelihood == pytest.approx(height, abs=1e-4)
    assert (result.fit["converged"], result.warnings) == (True, [])


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_units_of_the_data_do_not_matter(unit):
    job = white(unit * NOISE, {"offset": ["m"], "noise": "r"})
    result = fitted(job, {"m": 0, "r": 1}, m=(-1e30, 1e30), r=(0, 1e60))
    assert values(result)["m"] / unit == pytest.approx(NOISE.mean(), abs=1e-3)
    assert values(result)["r"] / unit**2 == pytest.approx(NOISE.var(), rel=1e-3)
    assert errors(result)["m"] / unit == pytest.approx(NOISE.std() / 10, rel=0.01)


def test_an_oscillator_is_found_from_a_start_that_leads_to_the_bounds():
    terms = [{"matrix": [[0, 1], ["-w^2", "-2*z*w"]]}]
    model = two_states(terms, [1, 0], (0, "q"), history="stationary")
    job = simulated(model | {"parameters": {"w": 1.7, "z": 0.04, "q": 0.3, "r": 0.2}}, np.arange(1, 201))
    start = {"w": 0.05, "z": 0.9, "q": 1e-6, "r": 1}
    result = fitted(job, start, w=(0.01, 3), z=(1e-3, 2), q=(1e-6, 10), r=(1e-6, 10))
    assert result.log_likelihood >= lagfilter.run(job).log_likelihood
    assert (values(result)["w"], result.warnings) == (pytest.approx(1.7, abs=0.06), [])


def test_a_dead_time_is_found_from_starts_of_the_wrong_scale_in_about_the_expected_runs(monkeypatch):
    terms = [{"matrix": "-1/tau"}, {"matrix": "gain/tau", "input": "u", "delay": "dead"}]
    model = scalar_model(terms, {"noise": "r"}, noise="q")
    truth = {"gain": -2, "tau": 6, "dead": 11.4, "q": 0.01, "r": 0.04}
    job = simulated(model | {"parameters": truth}, np.arange(1, 151), inputs=square_wave(0, 150, 7))
    runs, trial = [], Likelihood.trial
    monkeypatch.setattr(Likelihood, "trial", lambda self, at: runs.append(self) or trial(self, at))
    start = {"gain": 1e-6, "tau": 5000, "dead": 1, "q": 1e-12, "r": 1e3}
    result = fitted(job, start, gain=(-99, 99), tau=(0.01, 1e4), dead=(0, 20), q=(0, 1e4), r=(0, 1e4))
    assert result.log_likelihood >= lagfilter.run(job).log_likelihood
    assert values(result)["dead"] == pytest.approx(11.4, abs=0.7)  # three standard errors
    assert 0.5 < len(runs) / expected_runs(runs[0].parameters) < 2


def test_a_discrete_delay_can_be_the_only_parameter():
    model = scalar_model([{"matrix": 1, "input": "u", "delay": "dead"}], kind="discrete")
    job = simulated(model | {"parameters": {"dead": 17}}, np.arange(80), inputs=square_wave(0, 80, 1))
    result = fitted(job, {"dead": 2}, dead=(0, 30))
    assert (values(result), result.fit["converged"], result.warnings) == ({"dead": 17}, True, [])


def test_the_correlation_of_two_channels_has_its_textbook_error():
    readings = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 200)
    job = white(readings, {"terms": [{"matrix": [[0], [0]]}], "noise": [["r", "r*p"], ["r*p", "r"]]})
    result = fitted(job, {"r": 1e-9, "p": 0}, r=(0, 9), p=(-1, 1))
    best = readings.prod(axis=1).mean() / (readings**2).mean()
    assert values(result)["p"] == pytest.approx(best, abs=1e-3)
    assert errors(result)["p"] == pytest.approx((1 - best**2) / np.sqrt(200), rel=0.01)


def test_a_saddle_is_not_a_peak():
    result = fitted(white(3 + NOISE, {"offset": ["a*b"], "noise": 1}), {"a": 0, "b": 0}, a=(-9, 9), b=(-9, 9))
    assert values(result)["a"] * values(result)["b"] == pytest.approx(3 + NOISE.mean(), abs=1e-3)


def underdamped(first, second):
    """A job of two lags, on data that overshoot a little: the nearest two real lags are then equal."""
    terms = [{"matrix": [[0, 1], [-0.04, -0.37]]}, {"matrix": [[0], [0.04]], "input": "u"}]
    model = two_states(terms, [1, 0], covariance=0) | {"parameters": {"r": 1e-3}}
    job = simulated(model, np.arange(1, 81), inputs=square_wave(0, 80, 7))
    terms = [
        {"matrix": [[f"-1/({first})", 0], [f"1/({second})", f"-1/({second})"]]},
        {"matrix": [[f"1/({first})"], [0]], "input": "u"},
    ]
    return job | {"model": two_states(terms, [0, 1], covariance=0)}


@pytest.mark.parametrize(
    ("first", "second", "low", "unknown"),
    [
        ("a", "b", 0.1, "ab"),
        ("1/a", "1/b", 0.01, "ab"),
        ("a", "a*b", 1, "ab"),
        ("a", "a + b", 0, "ab"),
        ("a - b", "a + b", -20, "b"),
    ],
)
def test_equal_time_constants_have_no_standard_errors(first, second, low, unknown):
    job = underdamped(first, second)
    result = fitted(job, {"a": 3, "b": 2, "r": 1}, a=(0.01, 20), b=(low, 20), r=(0, 1))
    assert "".join(name for name, error in errors(result).items() if error is None) == unknown
    assert errors(result)["r"] == pytest.approx(values(result)["r"] * np.sqrt(2 / 80), rel=0.02)
    assert ", ".join(map(repr, unknown)) in result.warnings[0]


@pytest.mark.parametrize(
    ("low", "says"),
    [
        (0, "'q' at its bound, 0. The model is not valid beyond it."),
        (1e-9, "gains almost nothing"),
        (0.1, "Widen its `min`"),
        (-1, "beyond which the model is not valid"),
    ],
)
def test_the_advice_on_an_unneeded_variance_depends_on_what_lies_beyond(low, says):
    result = fitted(wandering_level(NOISE), {"q": 1, "r": 1}, q=(low, 9), r=(0, 9))
    assert values(result)["q"] == pytest.approx(max(low, 0), abs=1e-6)
    assert says in result.warnings[0]


def test_data_without_noise_have_no_peak():
    job = white(np.full(30, 3.0), {"offset": ["m"], "noise": "r"})
    result = fitted(job, {"m": 1, "r": 1}, m=(-9, 9), r=(0, 9))
    assert (result.fit["converged"], errors(result)) == (False, {"m": None, "r": None})
    assert any("reproduces sensor 'y' exactly" in warning for warning in result.warnings)


def test_separate_loops_with_a_dead_time_each_are_fitted_as_if_alone():
    def loop(name, seed, dead):
        terms = [{"matrix": -0.5}, {"matrix": f"k{name}", "input": "u", "delay": f"d{name}"}]
        model = scalar_model(terms, {"noise": f"r{name}"}, noise=0.01)
        truth = {f"k{name}": 1.5, f"d{name}": dead, f"r{name}": 0.05}
        job = simulated(model | {"parameters": truth}, np.arange(1, 61), seed, inputs=square_wave(0, 60, 3))
        return job, dict.fromkeys(truth, 1), dict(zip(truth, [(-5, 5), (0, 6), (1e-4, 9)], strict=True))

    (a, start_a, bounds_a), (b, start_b, bounds_b) = loop("a", 0, 2.4), loop("b", 1, 4.5)
    model = {
        "type": "delay",
        "states": ["a", "b"],
        "inputs": ["u"],
        "dynamics": {"equations": ["ka*u(t - da) - a/2", "kb*u(t - db) - b/2"], "noise": 0.01},
        "sensors": {name: {"equations": name, "noise": f"r{name}"} for name in "ab"},
        "initial": {"covariance": 1},
    }
    job = a | {"model": model, "observations": {"a": a["observations"]["y"], "b": b["observations"]["y"]}}
    both = fitted(job, start_a | start_b, **bounds_a, **bounds_b)
    one, other = fitted(a, start_a, **bounds_a), fitted(b, start_b, **bounds_b)
    assert values(both) == pytest.approx(values(one) | values(other), rel=2e-3)
    assert errors(both) == pytest.approx(errors(one) | errors(other), rel=0.03)
    # The first delay was searched while the second was still wrong, which must not lower its profile.
    profile, alone = (np.sort(each.fit["profiles"]["da"]["log_likelihood"])[-2] for each in (both, one))
    assert profile == pytest.approx(alone + other.log_likelihood, abs=0.5)
