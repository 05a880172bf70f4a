"""What a nonlinear model tells its user: refusals, failures, and when linearising is not good enough."""

import numpy as np
import pytest

import lagfilter
from tests.nonlinear.jobs import TOO_CURVED, forecast, model, warned, with_drawn_rows, with_rows
from tests.reference.particles import particle_filter

KINDS = ["discrete", "delay"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("dynamics", "noise", "sensor", "approximation"),
    [
        ("-0.5 * x(t - 1) * cos(t) + 1", 0.1, "2 * x", None),
        ("-sin(x)", 0.1, "x", "extended"),
        ("-0.5 * x", 0.1, "x^2", "extended"),
        ("-0.5 * x", "1 + x^2", "x", "extended"),
    ],
)
def test_the_result_names_its_approximation(kind, dynamics, noise, sensor, approximation):
    assert (
        lagfilter.run(with_rows(model(kind, dynamics, noise, sensor), [1], [1])).approximation
        == approximation
    )


CURVED = model("delay", "-sin(x)", 0.1, "x")
CONTINUOUS = {"y": {"mode": "continuous", "equations": "x", "noise": 1}}


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"task": "covariance"}, "/task"),
        ({"model": CURVED | {"initial": {"history": "stationary"}}}, "/model/initial/history"),
        ({"model": CURVED | {"sensors": CONTINUOUS}}, "/model/sensors/y/mode"),
    ],
)
def test_what_needs_a_linear_model_is_refused_with_the_reason(change, pointer):
    with pytest.raises(
        lagfilter.InvalidProblem, match=f"{pointer}: The model is nonlinear .at /model/dynamics"
    ):
        lagfilter.run(with_rows(CURVED, [1], [1]) | change)


@pytest.mark.parametrize(
    ("failing", "words"),
    [
        (model("discrete", "-1 - sqrt(x)", 0.1, "x"), r"'sqrt\(x\)' .* time 1, where x = -2\."),
        (model("delay", "-1 - sqrt(x)", 0.1, "x"), r"'sqrt\(x\)' .* time 0\.61\d*, where x = -"),
        (
            model("delay", "-1", 0.1, "log(x(t - 1))"),
            r"'log\(x\(t - 1\)\)' .* time 3, where x\(t - 1\) = -1\.",
        ),
        (model("delay", "-1", "x", "x"), r"noise .* time 1(\.0\d*)?, where x = -"),
    ],
)
def test_leaving_the_domain_names_the_time_the_expression_and_the_values(failing, words):
    with pytest.raises(lagfilter.SolveFailed, match=words + r".*max\(x, 0\).*logarithm"):
        lagfilter.run(with_rows(failing, [3], [0]))


@pytest.mark.parametrize("mean", [-1, 0])
@pytest.mark.parametrize("root", ["sqrt(max(x, 0))", "sqrt(max(0, x))"])
def test_a_guarded_root_is_flat_up_to_zero(root, mean):
    result = forecast(model("discrete", root, 0.3, mean=mean), [1])
    assert (result.mean.item(), result.covariance.item()) == pytest.approx((0, 0.3))


BADLY_WRONG = {
    "a square across zero": model("discrete", "0.9 * x", 0.1, "x^2", 0.05, 0.2, 1),
    "a product of uncertain states": model("discrete", ["x", "z"], 0.01, "x * z", 0.02, [0.3, 0.3], 1),
    "a folding map": model("discrete", "2 * sin(3 * x)", 0.05, "x", 1, 0.3, 0.5),
    "a saturating sensor": model("discrete", "0.95 * x", 0.5, "tanh(x)", 0.01, 0, 4),
    "a saturating map": model("discrete", "tanh(4 * x)", 0.002, "x", 1, 0, 1),
    "a sensor whose noise vanishes at the mean": model("discrete", "0.5 * x", 1, "x", "1e-4 + x^2", 0, 1),
    "a double well": model("delay", "4 * x * (1 - x^2)", 0.8, "x", 2, 0.1, 0.5),
}
CLOSE = {
    "a square far from zero": model("discrete", "x", 0.01, "x^2", 0.5, 5, 0.1),
    "a product of known states": model("discrete", ["x", "z"], 0.001, "x * z", 0.1, [3, 2], 0.02),
    "a well measured population": model("discrete", "x * exp(1.8 * (1 - x))", 0.002, "x", 0.01, 0.8, 0.01),
    "a distant range": model("discrete", ["x + 1", "z"], 0.05, "hypot(x, z)", 0.1, [20, 20], 0.5),
    "a map that barely saturates": model("discrete", "tanh(x)", 0.02, "x", 0.1, 0, 0.1),
    "a count": model("discrete", "0.8 * x + 20", "0.2 * x", "x", "x", 100, 100),
    "a wandering rate": model("delay", "2 - x", "0.2 * max(x, 0)", "x", 0.2, 2, 0.2),
    "one of two wells": model("delay", "x * (1 - x^2)", 0.05, "x", 0.02, 1, 0.05),
}


def against_particles(curved):
    """The filter's result, and its largest distance from the particles' mean in standard deviations."""
    step, every = (1, 1) if curved["type"] == "discrete" else (0.02, 0.5)
    job = with_drawn_rows(curved, every * np.arange(1, 11), step, seed=3)
    result, (mean, deviation) = lagfilter.run(job), particle_filter(job, 4000, step)
    return result, np.max(
        abs(result.mean - mean) / np.minimum(deviation, np.einsum("tii->ti", result.covariance) ** 0.5)
    )


@pytest.mark.parametrize("name", BADLY_WRONG)
def test_a_filter_that_is_badly_wrong_warns(name):
    result, distance = against_particles(BADLY_WRONG[name])
    assert distance > 3
    assert warned(result, TOO_CURVED)


@pytest.mark.parametrize("name", CLOSE)
def test_a_filter_that_is_close_does_not_warn(name):
    result, distance = against_particles(CLOSE[name])
    assert distance < 0.5
    assert not warned(result, TOO_CURVED)


def test_the_warning_names_the_equation_and_the_time():
    result = lagfilter.run(with_rows(BADLY_WRONG["a square across zero"], [2], [1]))
    assert warned(result, f"{TOO_CURVED} for the equation of sensor 'y' at time 2:")


@pytest.mark.parametrize("kind", KINDS)
def test_process_noise_that_vanishes_at_the_mean_warns(kind):
    # The filter adds no noise at all, where the truth gains 9 times its variance in each unit of time.
    assert warned(forecast(model(kind, "0.1 * x", "9 * x^2", mean=0, covariance=1), [1]), TOO_CURVED)


def test_a_row_with_a_variance_of_its_own_is_not_judged_by_the_sensors_noise():
    job = with_rows(BADLY_WRONG["a sensor whose noise vanishes at the mean"], [1], [0.5])
    job["observations"]["y"]["variances"] = [0.01]
    assert not warned(lagfilter.run(job), TOO_CURVED)


def test_a_state_that_escapes_to_infinity_fails_the_job():
    # x = 2 / (1 − 2t) has no value from t = 0.5 on.
    with pytest.raises(lagfilter.SolveFailed):
        forecast(model("delay", "x^2", 0, mean=2, covariance=0), [20])


def test_a_fast_state_that_follows_a_gentle_curve_does_not_warn():
    # z = x², and linearising that moves z's mean by a fifth of its deviation, however fast z follows.
    follower = model("delay", ["-x + 0.5 * sin(z)", "-1e6 * (z - x^2)"], 0.01, mean=[1, 1], covariance=0)
    assert not warned(forecast(follower, [2]), TOO_CURVED)


@pytest.mark.parametrize("kind", KINDS)
def test_leaving_the_domain_through_an_input_shows_it_and_its_default(kind):
    job = with_rows(model(kind, "1 - 0.2*x^2/u(t - 1)", 0.1, "x") | {"inputs": ["u"]}, [3], [1])
    with pytest.raises(lagfilter.SolveFailed, match=r"x = 1, u\(t - 1\) = 0\. Input 'u' .* `before`"):
        lagfilter.run(job | {"inputs": {"u": {"times": [0], "values": [2]}}})


NOISE_ONLY = "only through the size of a noise"


@pytest.mark.parametrize(
    ("dynamics", "noise", "sensor", "sensor_noise", "is_hidden"),
    [
        (["0.5*x", "0.9*z"], [1, 0.1], "x", "exp(z)", True),
        (["0.5*x", "0.9*z"], ["exp(z)", 0.1], "x", 1, True),
        (["0.5*x + z(t - 1)", "0.9*z"], [1, 0.1], "x", "exp(z)", False),
        (["0.5*x", "0.9*z"], [1, 0.1], "x + z", "exp(z)", False),
        (["0.5*x", "0.9*z"], [1, "exp(z)"], "x", 1, False),
    ],
)
def test_a_state_that_only_a_noise_reads_is_named(dynamics, noise, sensor, sensor_noise, is_hidden):
    written = model("discrete", dynamics, 0, sensor, sensor_noise, [0, 0])
    written["dynamics"]["noise"] = noise
    found = warned(lagfilter.run(with_rows(written, [1], [1])), f"'z' {NOISE_ONLY}")
    assert len(found) == is_hidden
    assert lagfilter.Stream({"model": written}).estimate()["warnings"] == found


def test_a_channel_that_is_missing_need_not_have_a_value():
    alone = model("discrete", "x", 0.1, "x", mean=-1)
    both = alone | {"sensors": {"y": {"equations": ["x", "log(x)"], "noise": [0.1, "x"]}}}

    result, expected = (
        lagfilter.run(with_rows(*each)) for each in ((both, [1], [[-2, None]]), (alone, [1], [-2]))
    )

    np.testing.assert_allclose(result.mean, expected.mean, rtol=1e-14)
    assert result.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-14)


def test_noise_that_a_row_replaces_need_not_be_valid():
    job = with_rows(model("discrete", "x", 0.1, "x", sensor_noise="x", mean=-1), [0], [-2])
    job["observations"]["y"]["variances"] = [0.1]

    assert lagfilter.run(job).mean.item() == pytest.approx(-1.5)


@pytest.mark.parametrize("text", ["step(log(x))", "max(log(x), 0)", "min(1, sqrt(x))", "sign(sqrt(x))"])
def test_a_function_does_not_hide_an_argument_that_has_no_value(text):
    with pytest.raises(lagfilter.SolveFailed, match=r"\(x\)' .* has no value"):
        forecast(model("discrete", text, 0.1, mean=-1), [1])


def test_a_product_of_three_values_about_zero_warns():
    written = model("discrete", "x", 1, "x*x(t - 1)*x(t - 2)", 1e-4, mean=0, covariance=1)
    written["initial"]["history"] = "independent"

    assert warned(lagfilter.run(with_rows(written, [0], [0.01])), TOO_CURVED)


def test_a_slight_bend_in_a_state_without_noise_does_not_warn():
    written = model("delay", ["cos(z)", 0], 0, mean=[0, 0], covariance=0)
    written["dynamics"]["noise"] = [0, 1e-8]

    assert forecast(written, [20]).warnings == []
