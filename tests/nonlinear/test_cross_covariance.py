"""Nonlinear discrete models whose sensor shares noise with the dynamics, against that noise as states."""

import numpy as np
import pytest

import lagfilter
from tests.nonlinear.jobs import TOO_CURVED, model, warned, with_rows

CURVED = "0.6*x + 0.3*sin(x(t - 2))", "x(t - 1) + 0.1*x^2"
EQUATIONS = [CURVED, (CURVED[0], "x(t - 1)"), ("0.6*x", CURVED[1])]
JOINT = np.array([[0.05, 0.03], [0.03, 0.04]])


def correlated(dynamics, sensor, joint=JOINT):
    written = model("discrete", dynamics, joint[0, 0], sensor, joint[1, 1])
    written["sensors"]["y"]["cross_covariance"] = joint[0, 1]
    return written


def with_noise_as_states(dynamics, sensor):
    """w and v at t are the noises of the step from t and of the row at t."""
    noise = np.pad(JOINT, (1, 0))
    return {
        "type": "discrete",
        "states": ["x", "w", "v"],
        "dynamics": {"equations": [f"{dynamics} + w", "0", "0"], "noise": noise},
        "sensors": {"y": {"equations": f"{sensor} + v", "noise": 0}},
        "initial": {"mean": [1, 0, 0], "covariance": noise + np.diag([0.1, 0, 0])},
    }


def ragged_rows():
    random = np.random.default_rng(0)
    times = np.flatnonzero(random.random(30) < 0.8)
    values = np.where(random.random(len(times)) < 0.2, np.nan, random.normal(0.5, 0.3, len(times)))
    return {"times": times, "values": values, "arrivals": times + random.choice([0, 0, 1, 3], len(times))}


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize("equations", EQUATIONS)
def test_it_equals_its_noise_as_states(equations, task):
    job = {"task": task, "observations": {"y": ragged_rows()}, "options": {"tolerance": 1e-7}}
    result, expected = (
        lagfilter.run(job | {"model": written(*equations)}) for written in (correlated, with_noise_as_states)
    )
    np.testing.assert_allclose(result.mean, expected.mean[:, :1], atol=1e-8)
    np.testing.assert_allclose(result.covariance, expected.covariance[:, :1, :1], atol=1e-8)
    assert result.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-8)
    assert not warned(result, TOO_CURVED)


def test_a_stream_agrees_with_the_job():
    values, written = np.random.default_rng(1).normal(0.5, 0.3, 12), correlated(*CURVED)
    stream = lagfilter.Stream({"model": written})
    means = [stream.update({"y": {"times": [t], "values": [y]}})["mean"] for t, y in enumerate(values)]
    np.testing.assert_allclose(means, lagfilter.run(with_rows(written, range(12), values)).mean, atol=1e-12)


def test_a_draw_in_innovation_form_follows_its_equations():
    written = correlated("sin(x)", "x^3", 0.04 * np.array([[0.25, 0.5], [0.5, 1]]))
    drawn = lagfilter.run(
        {"task": "simulate", "model": written, "observations": {"y": {"times": range(400)}}}
    )
    x, y = drawn.truth[:, 0], drawn.observations["y"]["values"][:, 0]
    np.testing.assert_allclose(x[1:], (np.sin(x) + 0.5 * (y - x**3))[:-1], atol=1e-12)
    assert np.std(y - x**3) == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize(("noises", "whose"), [(("x^2", 1), "The dynamics'"), ((1, "x^2"), "This sensor's")])
def test_noise_that_reads_a_state_takes_none(noises, whose):
    written = model("discrete", "x", noises[0], "x", noises[1])
    written["sensors"]["y"]["cross_covariance"] = 0.1
    with pytest.raises(lagfilter.InvalidProblem, match=f"y/cross_covariance: {whose} noise reads a state"):
        lagfilter.run(with_rows(written, [1], [1]))
