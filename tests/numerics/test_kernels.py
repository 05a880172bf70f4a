"""Singular, fast, narrow and discontinuous kernels meet the tolerance, and the estimate is honest."""

import numpy as np
import pytest
from scipy import special

import lagfilter
from lagfilter.solver import Collector, Limits, parse_job, prepare, solve
from lagfilter.solver.tasks.accuracy.convergence import Difference, estimate
from tests.numerics.jobs import covariance_job, model, sensor, with_options
from tests.numerics.kernel_cases import CASES, averaged, fading_memory, relaxation

UNDERSTATEMENT = 2  # an estimate is honest if the true error is at most this many times it
EXACT = 1e-6  # the closed forms' own quadrature is this good


@pytest.mark.parametrize("name", CASES)
def test_a_rough_kernel_meets_the_tolerance_with_an_honest_estimate(name):
    case = CASES[name]()
    result = lagfilter.run(case.job)
    assert case.error(result) <= 1e-3
    assert result.error_estimate <= 1e-3
    for each in (result, *(lagfilter.run(with_options(case.job, step=step)) for step in (0.25, 0.02))):
        assert case.error(each) <= 0.1
        assert case.error(each) <= UNDERSTATEMENT * each.error_estimate + EXACT


@pytest.mark.parametrize(
    ("kernel", "integral"),
    [
        ("lag^-0.95", 20),
        ("lag^-0.9*log(lag)", -100),
        ("lag^-0.5 + lag^-0.9", 12),
        ("(1 - lag)^-0.8", 5),
        ("abs(lag - 0.3)^-0.8", 5 * (0.3**0.2 + 0.7**0.2)),
        ("(t^2 - s^2)^-0.5", np.pi / 2),
        ("s^-0.8*lag^-0.5", special.beta(0.2, 0.5)),
        ("1e9*exp(-1e9*lag)", 1),
        ("1e12*lag*exp(-1e6*lag)", 1),
        ("1e7*exp(-(1e7*(lag - 0.3))^2)", np.pi**0.5),
        ("1e6*step(1e-6 - abs(lag - 0.3))", 2),
        ("1e8*max(0, 1e-4 - abs(s - 0.4*t))", 1),
        ("step(sin(40*lag))", 6 * np.pi / 40 + (1 - 12 * np.pi / 40)),
        ("(1 - exp(-lag))/lag", np.euler_gamma + special.exp1(1)),
        ("lag^-40*exp(-1/lag)/1e44", special.gamma(39) / 1e44),
    ],
)
@pytest.mark.parametrize("mode", ["sampled", "volterra"])
def test_a_coarse_step_integrates_a_kernel_against_a_constant(kernel, integral, mode):
    where = {"window": [0, 1]} if mode == "sampled" else {}
    system = model([], 0, sensor(1e-12, kernel, mode, **where))
    job = {"model": system, "observations": {"y": {"times": [1], "values": [1]}}, "options": {"step": 0.125}}
    assert 1 / lagfilter.run(job).mean.item() == pytest.approx(integral, rel=1e-4)


@pytest.mark.parametrize("hurst", [0.05, 0.3, 0.8])
def test_fractional_noise_has_its_variance_in_each_state(hurst):
    system = model([], [[1, 0.5], [0.5, 1]], kind="volterra", size=2, covariance=0)
    system["dynamics"]["noise_gain"] = [[f"lag^{hurst - 0.5}", 0], [0, "lag^-0.25"]]
    times = np.array([0.3, 1.0])
    powers = np.add.outer([hurst, 0.25], [hurst, 0.25])
    exact = np.array([[1, 0.5], [0.5, 1]]) * times[:, None, None] ** powers / powers
    np.testing.assert_allclose(lagfilter.run(covariance_job(system, times)).covariance, exact, rtol=1e-4)


def test_a_singular_kernel_reads_a_delayed_state_and_follows_a_table():
    """The state is t + 1 from t = −1 on, and the kernel doubles at s = 0.4."""
    table = {"times": [0, 0.4], "values": ["lag^-0.5", "2*lag^-0.5"]}
    system = model([], 0, sensor(1, table, "volterra", delay=0.3), mean=["t + 1"], covariance=0)
    system["dynamics"]["offset"] = 1
    job = {"task": "simulate", "model": system, "observations": {"y": {"times": [1]}}}
    system["sensors"]["y"]["noise"] = 0
    exact = sum(1.7 * 2 * span**0.5 - span**1.5 * 2 / 3 for span in (1, 0.6))
    assert lagfilter.run(job).observations["y"]["values"].item() == pytest.approx(exact, rel=1e-6)


def test_a_singular_rate_of_the_measure():
    reading = sensor(1, 1, "volterra") | {"measure": {"rate": "s^-0.75"}}
    job = covariance_job(model([], 0, reading), [1]) | {"observations": {"y": {"times": [1]}}}
    assert lagfilter.run(job).covariance.item() == pytest.approx(1 / 5, rel=1e-6)


@pytest.mark.parametrize(
    ("equation", "where", "cause"),
    [
        ({"terms": [{"matrix": "1/lag", "window": [0, 1]}]}, "terms/0/matrix", "distance^-1 near lag = 0"),
        ({"terms": [{"matrix": "(1 - lag)^-1.5", "window": [0, 1]}]}, "terms/0/matrix", "^-1.5 near lag = 1"),
        ({"terms": [{"matrix": "1/(lag - 0.3)", "window": [0, 1]}]}, "terms/0/matrix", "near lag = 0.3"),
        ({"mode": "volterra", "terms": [{"matrix": "1/s"}]}, "terms/0/matrix", "s = 0"),
        ({"mode": "volterra", "terms": [{"matrix": 1}], "offset": "lag^-2"}, "offset", "near lag = 0"),
        ({"mode": "volterra", "terms": [{"matrix": 1}], "noise_gain": "lag^-0.5"}, "noise_gain", "square"),
    ],
)
def test_a_kernel_that_is_not_integrable_is_refused_before_the_run(equation, where, cause):
    job = {
        "model": model([], 1, equation | {"noise": 1}),
        "observations": {"y": {"times": [2], "values": [1]}},
    }
    with pytest.raises(lagfilter.InvalidProblem, match="integrable") as raised:
        prepare(parse_job(job))
    assert f"/model/sensors/y/{where}" in str(raised.value)
    assert cause in str(raised.value)


@pytest.mark.parametrize("step", [0.25, 0.05])
@pytest.mark.parametrize("where", ["dynamics", "sensor", "volterra"])
def test_runs_that_agree_under_a_kernel_far_faster_than_the_step_are_not_believed(where, step):
    case = fading_memory(10_000, where)
    result = lagfilter.run(with_options(case.job, step=step))
    assert 1e-5 < case.error(result) <= 0.1
    assert case.error(result) <= UNDERSTATEMENT * result.error_estimate


@pytest.mark.parametrize("order", [0.1, 0.2, 0.5, 1, 1.5, 2])
@pytest.mark.parametrize("observed", [False, True])
def test_the_estimate_holds_at_every_order(order, observed):
    """The error at step h is h^order / 1000."""
    earlier, difference = (Difference(h, ((2 * h) ** order - h**order) / 1000) for h in (0.4, 0.1))
    found = estimate(difference, earlier if observed else None, singular=True, hidden=0.0)
    assert found.error >= found.least >= 0.999 * 0.1**order / 1000
    assert not observed or found.error <= 3.001 * 0.1**order / 1000


def test_a_sampled_window_need_be_finite_only_at_its_rows():
    system = model([], 0, sensor(1, "(lag*(2 - t))^-0.5", window=[0, 1]))
    job = covariance_job(system, [3]) | {"observations": {"y": {"times": [1]}}}
    assert lagfilter.run(job).covariance.item() == pytest.approx(1 / 5, rel=1e-6)


def test_a_step_between_halvings_meets_the_tolerance_within_the_window():
    case = averaged("200*exp(-200*lag)", lambda lag: -np.exp(-200 * lag))
    sink = Collector()
    job = prepare(parse_job(with_options(case.job, tolerance=1e-4)), Limits(max_window=900))
    fields = solve(job, sink).fields
    assert fields["step"] == pytest.approx(1 / 1536)
    assert not any("tolerance" in warning for warning in fields["warnings"])
    assert np.abs(sink.columns()["covariance"][:, 0, 0] / case.variance - 1).max() <= 1e-4


def test_a_stream_integrates_a_singular_window():
    case = relaxation(1.2)
    stream, rows = lagfilter.Stream({"model": case.job["model"]}), case.job["observations"]["y"]
    reply = stream.update({"observations": {"y": rows}})
    assert abs(reply["mean"][0] - case.mean[-1]) <= 1e-3 * case.variance[-1] ** 0.5
