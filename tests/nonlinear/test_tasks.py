"""Simulation, the smoother's search and fitting, for nonlinear models."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import lagfilter
from tests.nonlinear.jobs import model, warned, with_drawn_rows, with_rows
from tests.reference.particles import Particles

UNSETTLED = "did not converge"


def simulated(model, times):
    job = {"task": "simulate", "model": model, "observations": {"y": {"times": list(times)}}}
    result = lagfilter.run(job | {"options": {"seed": 1}})
    return result.truth[:, 0], np.ravel(result.observations["y"]["values"])


def test_geometric_brownian_motion_is_drawn_in_the_sense_of_ito():
    # Its logarithm drifts at 0.5 − 1/2 = 0, where Stratonovich's would at 0.5. The bounds are 4 deviations.
    truth, _ = simulated(model("delay", "0.5 * x", "x^2", "x", covariance=0), np.arange(1, 2001) / 4)
    growth = np.diff(np.log(truth))
    assert growth.mean() * 4 == pytest.approx(0, abs=0.18)
    assert growth.var() * 4 == pytest.approx(1, abs=0.13)


@pytest.mark.parametrize(("drift", "noise"), [("4 * x * (1 - x^2)", 2), ("-2 * tanh(2 * x(t - 0.5))", 0.3)])
def test_simulated_moments_agree_with_euler_maruyama(drift, noise):
    drawn = model("delay", drift, noise, "x^2", "0.1 + x^2")
    truth, values = simulated(drawn, np.arange(10, 4010) / 2)
    want = Particles({"model": drawn}, 4000, 0.005).advance(8)[0]
    assert np.mean(truth**2) == pytest.approx(np.mean(want**2), rel=0.08)
    assert np.mean(abs(truth)) == pytest.approx(np.mean(abs(want)), rel=0.05)
    assert np.mean((values - truth**2) ** 2 / (0.1 + truth**2)) == pytest.approx(1, abs=0.09)


def test_the_smoother_converges_where_full_rounds_would_not():
    # Newton's method on an arctangent moves ever farther out, from beyond 1.39.
    job = with_rows(
        model("discrete", "x", 0.01, "atan2(x, 1)", 0.01, 3, 100), [0, 1], [0, 0.1], task="smooth"
    )
    best = least_squares(
        lambda x: [(x[0] - 3) / 10, (x[1] - x[0]) / 0.1, *((np.arctan(x) - [0, 0.1]) / 0.1)],
        [0, 0],
        xtol=1e-14,
    )
    result = lagfilter.run(job)
    assert not warned(result, UNSETTLED)
    np.testing.assert_allclose(result.mean[:, 0], best.x, atol=1e-4)
    variances = np.diag(np.linalg.inv(best.jac.T @ best.jac))
    np.testing.assert_allclose(result.covariance[:, 0, 0], variances, rtol=1e-3)


def test_the_smoother_warns_when_the_best_path_lies_on_a_kink():
    job = with_rows(model("discrete", "x", 0.01, "abs(x)", 0.01), [0], [-1], task="smooth")
    assert warned(lagfilter.run(job), UNSETTLED)


def test_a_fit_finds_the_delay_of_a_logistic_population():
    population = model("delay", "1.6 * x * (1 - x(t - h))", 0.001, "x", 0.001, 0.5, 0.001)
    job = with_drawn_rows(population | {"parameters": {"h": 1}}, np.arange(1, 41) / 2, step=0.005)
    job["model"]["parameters"] = {"h": 0.6}
    fit = lagfilter.run(job | {"task": "fit", "fit": {"h": {"min": 0.4, "max": 1.5}}}).fit
    assert fit["converged"]
    assert fit["parameters"]["h"]["value"] == pytest.approx(1, abs=0.03)
    assert 0.005 < fit["parameters"]["h"]["std_error"] < 0.02


def test_a_fit_steps_over_trial_points_outside_the_domain():
    level = model("discrete", "x", 0, "sqrt(x - c)", 0.01, 5, 0) | {"parameters": {"c": 4.9}}
    fit = lagfilter.run(
        with_rows(level, [1, 2], [0.4, 0.6], task="fit", fit={"c": {"min": 0, "max": 10}})
    ).fit
    assert fit["parameters"]["c"]["value"] == pytest.approx(4.75, abs=1e-3)


def test_a_discrete_simulation_draws_noise_that_reads_the_state():
    truth, _ = simulated(model("discrete", "sin(x)", "0.1 + 0.2 * x^2", "x"), range(1, 4001))
    shocks = (truth[1:] - np.sin(truth[:-1])) / np.sqrt(0.1 + 0.2 * truth[:-1] ** 2)
    assert shocks.var() == pytest.approx(1, abs=0.09)


def test_rows_far_apart_do_not_coarsen_a_simulation():
    # The long-run density is proportional to exp(2x² − x⁴), whose mean square is 0.833.
    truth, _ = simulated(model("delay", "4 * x * (1 - x^2)", 2, "x"), 5 * np.arange(1, 401))
    assert np.mean(truth**2) == pytest.approx(0.833, abs=0.13)


def test_a_free_run_is_scored_alike_in_whichever_turn_an_angle_is_read():
    written, times = model("delay", 0.9, 0.001, "x", 0.0025, mean=0, covariance=0), np.arange(1, 13)
    written["sensors"]["y"]["wrap"] = "2*pi"
    errors = np.random.default_rng(2).normal(0, 0.05, 12)
    turning = 0.9 * times + errors

    plain, wrapped = (
        lagfilter.run(with_rows(written, times, each, output={"free_run": True})).sensors["y"]["free_run"]
        for each in (turning, turning % (2 * np.pi))
    )

    assert wrapped["rms_error"] == pytest.approx([np.sqrt(np.mean(errors**2))])
    assert wrapped["explained"] == pytest.approx(plain["explained"])
    np.testing.assert_allclose(wrapped["values"][:, 0], turning % (2 * np.pi) - errors)
