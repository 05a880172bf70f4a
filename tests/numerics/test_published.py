"""Each published recursion agrees with the optimal filter where it must, and departs where it is known to."""

import copy
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lagfilter
from benchmarks.methods import errors
from lagfilter.solver import InvalidProblem, Limits, SolveFailed, parse_job, prepare
from tests.numerics.jobs import KOIVO, covariance_job, model, sensor, with_data, with_options
from tests.numerics.random_jobs import random_job
from tests.reference.compare import track_errors

ROWS = np.arange(1, 101) / 100
DELAYED = model(
    [{"matrix": -0.6, "delay": 0.25}], 0.3, sensor(0.2, mode="continuous", delay=0.5), covariance=0.1
)


def unstable(prior):
    """The example of the state-and-observation-delays paper."""
    return model(
        [{"matrix": 1, "delay": 5}], 0, sensor(1, mode="continuous", delay=5), mean=[10], covariance=prior
    )


def basin(kernel):
    system = model([{"matrix": "-exp(-lag)"}], 1, sensor(0.25, kernel, "volterra"), "volterra", covariance=0)
    system["dynamics"]["noise_gain"] = "exp(-lag/2)"
    return system


def run(job, method, **options):
    return lagfilter.run(with_options(job, method=method, **options))


def distance(job, method):
    """From the optimal filter, in standard deviations."""
    tracks = ({"mean": r.mean, "covariance": r.covariance} for r in (run(job, method), run(job, "optimal")))
    return max(track_errors(*tracks, means=job.get("task") != "covariance").values())


@pytest.mark.parametrize("method", ["kalman-bucy", "commensurate"])
def test_without_delays_the_covariance_is_optimal(method):
    job = random_job("delay", "rate increment varying singular", task="covariance")
    assert distance(covariance_job(job["model"], [0, 0.3, 1.5]), method) < 2e-3


@pytest.mark.parametrize("form", ["rate", "increment", "cumulative"])
@pytest.mark.parametrize("method", ["kalman-bucy", "commensurate"])
def test_without_delays_the_filter_is_optimal(method, form):
    """Rows this short are as good as a continuous record. Outputs fall on rows, inside one, and past them."""
    job = random_job("delay", "rate input offset singular", seed=2)
    job["model"]["sensors"] = {"y": job["model"]["sensors"]["rate"]}
    job = with_data(
        job["model"], np.arange(1, 201) / 400, inputs=job["inputs"], output={"times": [0.1, 0.3012, 0.5, 0.9]}
    )
    values = np.array(job["observations"]["y"]["values"])
    if form == "rate":
        values[50:70, 0] = np.nan
    values = {"rate": values, "increment": values / 400, "cumulative": values.cumsum(axis=0) / 400}[form]
    job["observations"]["y"] |= {"form": form, "values": values}
    assert distance(job, method) < 3e-3


@pytest.mark.parametrize(
    ("method", "system"),
    [("kalman-bucy", KOIVO), ("commensurate", DELAYED), ("volterra-recursion", basin(1))],
)
def test_an_estimate_inside_a_row_does_not_use_that_row(method, system):
    job = with_data(system, [0.25, 0.5, 0.75], output={"times": [0.4, 0.6, 0.7, 0.75]})
    changed = copy.deepcopy(job)
    changed["observations"]["y"]["values"][2][0] += 1
    one, other = (run(each, method, step=0.05).mean for each in (job, changed))
    np.testing.assert_array_equal(one[:3], other[:3])
    assert abs(one[3] - other[3]) > 0.01
    alone = run(job | {"output": {"times": [0.75]}}, method, step=0.05)
    np.testing.assert_allclose(alone.mean[0], one[3], rtol=1e-9)


def test_kalman_bucy_solves_its_papers_equations():
    """Until t = 5 the delayed estimate is the prior's 10, so (24) and (25) are ordinary equations."""
    job = {"model": unstable(100), "observations": {"y": {"times": [4], "values": [1]}}}
    exact = solve_ivp(
        lambda t, z: [10 + z[1] * (1 - 10), 2 * z[1] - z[1] ** 2], [0, 4], [10, 100], rtol=1e-10
    )
    result = run(job, "kalman-bucy", tolerance=1e-4)
    np.testing.assert_allclose([result.mean.item(), result.covariance.item()], exact.y[:, -1], atol=2e-4)
    assert result.grids[0]["gain"]["y"].item() == pytest.approx(result.covariance.item())


def test_kalman_bucy_claims_a_variance_that_no_filter_can_reach():
    job = covariance_job(unstable(100), [80])
    assert run(job, "kalman-bucy").covariance.item() == pytest.approx(2, rel=1e-3)
    assert run(job, "optimal").covariance.item() == pytest.approx(7.537, rel=1e-3)


@pytest.mark.parametrize(
    ("method", "kind", "mode"),
    [("kalman-bucy", "delay", "continuous"), ("volterra-recursion", "volterra", "volterra")],
)
def test_a_prior_that_collapses_at_once_is_followed(method, kind, mode):
    system = model(
        [{"matrix": 0}], 0, sensor(1, mode=mode), kind, covariance=1e12 if kind == "delay" else 1e3
    )
    result = run(covariance_job(system, [2]), method, tolerance=0.003)
    assert result.covariance.item() == pytest.approx(0.5, rel=0.003)


@pytest.mark.parametrize(("method", "system"), [("kalman-bucy", KOIVO), ("commensurate", DELAYED)])
def test_a_known_state_keeps_its_delays_in_the_mean_equation(method, system):
    system = system | {"initial": {"mean": ["1 + t"], "covariance": 0}}
    system["dynamics"] = system["dynamics"] | {"noise": 0, "offset": ["sin(t)"]}
    job = with_data(system, [0.5, 1, 2])
    np.testing.assert_allclose(run(job, method).mean, run(job, "optimal", step=0.01).mean, atol=2e-3)


@pytest.mark.parametrize(("method", "system"), [("kalman-bucy", KOIVO), ("commensurate", DELAYED)])
def test_with_delays_the_filter_is_not_optimal_and_says_so(method, system):
    job = with_data(system, ROWS[4::5])
    assert distance(job, method) > 0.05
    assert any(method in warning and "optimal" in warning for warning in run(job, method).warnings)


def test_commensurate_solves_its_papers_equations():
    """From t = 5 to 10, with R₀ = 1: P₋₁(t − 5) = t − 4, and P₁ and P₀(t − 5) are still 1."""
    exact = solve_ivp(lambda t, p: [2 * p[1] - p[1] ** 2, t - 4 + 1 - p[1]], [5, 10], [6, 1], rtol=1e-10).y[
        0, -1
    ]
    result = run(covariance_job(unstable(1), [5, 10]), "commensurate")
    np.testing.assert_allclose(result.covariance.ravel(), [6, exact], rtol=1e-3)
    assert exact < 0


def test_commensurate_reports_its_negative_variance():
    result = run(covariance_job(unstable(100), [0, 1]), "commensurate")
    np.testing.assert_allclose(result.covariance.ravel(), [100, -9700])
    assert any("negative variance" in warning and "time 1 " in warning for warning in result.warnings)


def test_commensurate_names_the_time_of_its_overflow():
    with pytest.raises(SolveFailed, match="overflow") as failure:
        run(covariance_job(unstable(100), [20]), "commensurate")
    assert 12 < float(re.search(r"time (\d+\.\d+)", str(failure.value))[1]) < 13


def test_the_volterra_recursion_is_optimal_when_the_sensor_does_not_depend_on_t():
    system = basin("1 + s") | {"initial": {"mean": [1], "covariance": 0.3}}
    system["dynamics"]["offset"] = ["cos(lag)"]
    system["sensors"]["y"] |= {"offset": ["s"], "measure": {"rate": "1 + s/2"}}
    assert (
        distance(with_data(system, ROWS, output={"times": [0.5, 0.755, 1, 1.2]}), "volterra-recursion") < 5e-3
    )


@pytest.mark.parametrize(
    ("kernel", "optimal", "claimed"),
    [(1, 0.268, 0.267), ("exp(-2*lag)", 0.366, 0.342), ("1 + lag", 0.239, 0.245)],
)
def test_the_volterra_recursions_claims(kernel, optimal, claimed):
    """The figures are from a separate first-order calculation, good to 1%."""
    job = covariance_job(basin(kernel), [3], step=0.04)
    assert run(job, "optimal").covariance.item() == pytest.approx(optimal, rel=0.01)
    assert run(job, "volterra-recursion").covariance.item() == pytest.approx(claimed, rel=0.01)


@pytest.mark.parametrize(("kernel", "actual"), [("exp(-2*lag)", 0.393), ("1 + lag", 0.289)])
def test_the_volterra_recursions_real_error_is_larger_than_it_claims(kernel, actual):
    """The figures are from the same calculation, on rows a fortieth as long as these."""
    job = with_data(basin(kernel), np.arange(1, 16) / 5, output={"times": [3]}, options={"step": 0.2})
    (_, least, _), (_, claimed, found) = errors(job, ["volterra-recursion"])
    assert found == pytest.approx(actual, rel=0.03)
    assert found > 1.05 * max(least, claimed)


@pytest.mark.parametrize(
    ("method", "system"),
    [("kalman-bucy", KOIVO), ("commensurate", DELAYED), ("volterra-recursion", basin("1 + lag"))],
)
def test_a_fixed_step_is_second_order_with_an_honest_estimate(method, system):
    job = with_data(system, [0.5, 1, 1.5])
    coarse, fine, truth = (run(job, method, step=step) for step in (1 / 16, 1 / 32, 1 / 128))
    apart = [
        max(track_errors(*({"mean": r.mean, "covariance": r.covariance} for r in (each, truth))).values())
        for each in (coarse, fine)
    ]
    assert coarse.step == 1 / 16
    assert apart[0] / apart[1] > 3
    assert apart[0] / 2 < coarse.error_estimate < apart[0] * 2


@pytest.mark.parametrize(
    ("method", "system", "fields", "where"),
    [
        ("kalman-bucy", KOIVO, {"task": "smooth"}, "/task"),
        ("kalman-bucy", KOIVO, {"output": {"lags": [0.3]}}, "/output/lags"),
        ("kalman-bucy", KOIVO, {"options": {"step": 1e-12}}, "/options/step"),
        (
            "kalman-bucy",
            KOIVO,
            {"observations": {"y": {"times": [1], "values": [0], "arrivals": [2]}}},
            "/observations/y/arrivals/0",
        ),
        ("kalman-bucy", KOIVO | {"initial": {"history": "stationary"}}, {}, "/model/initial/history"),
        ("kalman-bucy", model([], 1, sensor(1)), {}, "/model/sensors/y/mode"),
        ("kalman-bucy", model([], 1, sensor(0, mode="continuous")), {}, "/model/sensors/y/noise"),
        ("kalman-bucy", basin(1), {}, "/model/type"),
        ("commensurate", KOIVO, {}, "/model/dynamics/terms/0"),
        (
            "commensurate",
            DELAYED | {"sensors": {"y": sensor(1, mode="continuous", delay=0.3)}},
            {},
            "/model/sensors/y/terms/0/delay",
        ),
        ("volterra-recursion", KOIVO, {}, "/model/type"),
        ("volterra-recursion", basin(1), {"options": {"step": 1e-4}}, "/options/step"),
        (
            "volterra-recursion",
            basin(1)
            | {
                "sensors": {
                    "y": sensor(1, mode="volterra") | {"measure": {"jumps": [{"time": 1, "size": 1}]}}
                }
            },
            {},
            "/model/sensors/y/measure/jumps",
        ),
    ],
)
def test_a_problem_outside_a_methods_scope_is_refused_at_submission(method, system, fields, where):
    job = {"model": system, "observations": {"y": {"times": [1], "values": [0]}}} | fields
    with pytest.raises(InvalidProblem) as refusal:
        prepare(parse_job(with_options(job, method=method)), Limits())
    assert [fault.pointer for fault in refusal.value.errors] == [where]
