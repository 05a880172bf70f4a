"""Sensor noise that is correlated with the dynamics', against the noise as extra states and closed forms."""

import numpy as np
import pytest
from scipy import linalg, signal, stats

import lagfilter
from lagfilter.solver import InvalidProblem, Limits, LiveFilter, parse_stream, parse_update
from tests.numerics.jobs import covariance_job, model, sensor
from tests.numerics.test_live import stream

A, DELAYED = np.array([[0.6, 0.3], [-0.2, 0.5]]), np.array([[0.1, 0.0], [0.05, -0.2]])
READS = {"a": (np.array([[1.0, 0.5], [0.0, 1.0]]), 0), "b": (np.array([[0.3, -1.0]]), 2)}
PLACES = {"a": slice(2, 4), "b": slice(4, 5)}


def run(job):
    return vars(lagfilter.run(job))


def joint_covariance(singular):
    """Of the dynamics' noise and the two sensors', which are independent of each other."""
    sensors = linalg.block_diag([[0.5, 0.2], [0.2, 0.4]], 0.3)
    mixing = np.vstack([[[0.7, -0.3, 0.5], [0.2, 0.6, -0.8]], np.eye(3)])
    own = 0.0 if singular else 0.2
    return mixing @ sensors @ mixing.T + np.diag([own, own, 0, 0, 0])


def correlated(joint, factor=None):
    """With all the noise times `factor`, an expression."""

    def written(block):
        return [[f"{entry!r}*({factor})" if factor else entry for entry in row] for row in block.tolist()]

    terms = [{"matrix": A.tolist()}, {"matrix": DELAYED.tolist(), "delay": 2}]
    sensors = {
        name: sensor(written(joint[PLACES[name], PLACES[name]]), matrix.tolist(), delay=delay)
        | {"cross_covariance": written(joint[:2, PLACES[name]])}
        for name, (matrix, delay) in READS.items()
    }
    return model(terms, written(joint[:2, :2]), kind="discrete", size=2) | {"sensors": sensors}


def with_noise_as_states(joint, factor="1"):
    """The same model, in which states 2 to 6 at t are the noises of the step from t and the rows at t."""
    now, noise = np.zeros((7, 7)), linalg.block_diag(np.zeros((2, 2)), joint)
    now[:2, :4] = np.hstack([A, np.eye(2)])
    terms = [{"matrix": now.tolist()}, {"matrix": np.pad(DELAYED, (0, 5)).tolist(), "delay": 2}]
    sensors = {
        name: {
            "terms": [
                {"matrix": np.pad(matrix, ((0, 0), (0, 5))).tolist(), "delay": delay},
                {"matrix": np.eye(7)[2:][PLACES[name]].tolist()},
            ],
            "noise": 0,
        }
        for name, (matrix, delay) in READS.items()
    }
    ahead = [[f"{entry!r}*({factor.replace('t', '(t + 1)')})" for entry in row] for row in noise.tolist()]
    start = (noise + np.diag([1, 1, 0, 0, 0, 0, 0])).tolist()
    return model(terms, ahead, kind="discrete", size=7, covariance=start) | {"sensors": sensors}


def ragged_rows(count=40):
    """Rows that skip periods, lack channels and overtake each other."""
    random, observations = np.random.default_rng(1), {}
    for name, (matrix, _) in READS.items():
        times = np.flatnonzero(random.random(count) < 0.8)
        values = random.standard_normal((len(times), len(matrix)))
        observations[name] = {
            "times": times.tolist(),
            "values": np.where(random.random(values.shape) < 0.2, None, values).tolist(),
            "arrivals": (times + random.choice([0, 0, 1, 4], len(times))).tolist(),
        }
    return observations


def assert_same_states(result, expected):
    for ours, theirs in [(result, expected), (result["lagged"][0], expected["lagged"][0])]:
        np.testing.assert_allclose(ours["covariance"], theirs["covariance"][:, :2, :2], atol=1e-10)
        if theirs.get("mean") is not None:
            np.testing.assert_allclose(ours["mean"], theirs["mean"][:, :2], atol=1e-10)


@pytest.mark.parametrize("task", ["filter", "smooth", "covariance"])
@pytest.mark.parametrize(("singular", "factor"), [(False, None), (True, None), (True, "1 + sin(t)/2")])
def test_discrete_model_equals_its_noise_as_states(task, singular, factor):
    joint = joint_covariance(singular)
    job = {"task": task, "observations": ragged_rows(), "output": {"every": 1, "until": 47, "lags": [3]}}
    result = run(job | {"model": correlated(joint, factor)})
    expected = run(job | {"model": with_noise_as_states(joint, factor or "1")})
    assert_same_states(result, expected)
    assert result["error_estimate"] < 1e-8
    if task != "covariance":
        assert result["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-9)


def test_late_rows_across_chunks_and_a_leap():
    joint, observations = joint_covariance(False), ragged_rows()
    for series in observations.values():
        shift = np.where(np.array(series["times"]) > 20, 100_000, 0)
        series["times"], series["arrivals"] = (shift + series[key] for key in ("times", "arrivals"))
        series["arrivals"][3] = 100_030
    job = {"observations": observations, "output": {"lags": [3]}}
    constant = with_noise_as_states(joint)
    constant["dynamics"]["noise"] = np.pad(joint, (2, 0)).tolist()
    result, expected = (run(job | {"model": each}) for each in (correlated(joint), constant))
    assert_same_states(result, expected)


def test_a_rejected_row_says_nothing_about_the_noise():
    gated, rows = correlated(joint_covariance(False)), {"times": [0, 1, 2], "values": [0.1, 90, -0.2]}
    gated["sensors"]["b"]["gate"] = 0.999
    result, expected = (
        run({"model": gated, "observations": {"b": rows | change}, "output": {"lags": [1]}})
        for change in ({}, {"values": [0.1, None, -0.2]})
    )
    assert_same_states(result, expected)


def arma(ar, ma, variance, **initial):
    """y(t) = ar y(t − 1) + e(t) + ma e(t − 1), in innovation form."""
    gain = f"({ar} + {ma})"
    reading = sensor(variance) | {"cross_covariance": f"{gain}*{variance}"}
    written = model([{"matrix": ar}], variance, reading, "discrete", **(initial or {"history": "stationary"}))
    written["dynamics"]["noise_gain"] = gain
    return written


def arma_values(count):
    return signal.lfilter([1, 0.4], [1, -0.7], np.random.default_rng(2).standard_normal(count))


def test_arma_likelihood_is_that_of_its_autocovariance():
    values = arma_values(200)
    variance, first = (1 + 2 * 0.7 * 0.4 + 0.4**2) / (1 - 0.7**2), (1 + 0.7 * 0.4) * 1.1 / (1 - 0.7**2)
    covariance = linalg.toeplitz(np.append(variance, first * 0.7 ** np.arange(199)))
    result = run({"model": arma(0.7, 0.4, 1), "observations": {"y": {"values": values}}})
    assert result["log_likelihood"] == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(values))
    assert not result["warnings"]


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize("prior", [0, 1e12])
def test_innovation_form_comes_to_know_its_state(task, prior):
    values = arma_values(20_000)
    job = {"task": task, "model": arma(0.7, 0.4, 1, covariance=prior)}
    result = run(job | {"observations": {"y": {"values": values}}})
    expected = signal.lfilter([0, 1.1], [1, 0.4], values)
    np.testing.assert_allclose(result["mean"][50:, 0], expected[50:], atol=1e-9)
    np.testing.assert_allclose(result["covariance"][50:], 0, atol=1e-12)
    assert not result["warnings"]


def test_fit_finds_the_moving_average():
    written = arma("ar", "ma", "r") | {"parameters": {"ar": 0.3, "ma": 0.0, "r": 2.0}}
    bounds = {
        "ar": {"min": -0.95, "max": 0.95},
        "ma": {"min": -0.95, "max": 0.95},
        "r": {"min": 0.01, "max": 10},
    }
    job = {"task": "fit", "model": written, "fit": bounds}
    fitted = run(job | {"observations": {"y": {"values": arma_values(2000)}}})["fit"]
    values = {name: each["value"] for name, each in fitted["parameters"].items()}
    assert values == pytest.approx({"ar": 0.7, "ma": 0.4, "r": 1.0}, abs=0.06)


def test_simulated_noises_have_the_joint_covariance():
    joint, times = joint_covariance(True), {"times": np.arange(20_000)}
    job = {"task": "simulate", "model": correlated(joint), "observations": {"a": times, "b": times}}
    result = run(job)
    x, noises = result["truth"], []
    noises.append(x[3:] - x[2:-1] @ A.T - x[:-3] @ DELAYED.T)
    for name, (matrix, delay) in READS.items():
        values = np.reshape(result["observations"][name]["values"], (len(x), -1))
        noises.append(values[2:-1] - x[2 - delay : -1 - delay] @ matrix.T)
    np.testing.assert_allclose(np.cov(np.hstack(noises).T), joint, atol=0.02)


def live_filter(written, **request):
    return LiveFilter.open(parse_stream({"model": written, **request}), Limits())


@pytest.mark.parametrize("gap", [0, 100_000])
def test_stream_equals_job(gap):
    observations, written = ragged_rows(), correlated(joint_covariance(False))
    for series in observations.values():
        shift = np.where(np.array(series["times"]) > 20, gap, 0)
        series["times"], series["arrivals"] = (shift + series[key] for key in ("times", "arrivals"))
        series["arrivals"] = np.maximum(series["arrivals"], np.where(shift, gap + 25, 0))
    # The clock also crosses the gap with no row, and is then sent rows from just before it.
    clocks = np.unique(np.concatenate([np.arange(25), gap + np.arange(24, 45)]))
    job = {"model": written, "observations": observations, "output": {"times": clocks}}
    live, expected = live_filter(written, max_lateness=4), run(job)
    for index, now in enumerate(clocks.tolist()):
        rows = {
            name: {key: [series[key][row] for row in due] for key in ("times", "values")}
            for name, series in observations.items()
            if len(due := np.flatnonzero(series["arrivals"] == now))
        }
        live = live.apply(parse_update({"time": now, "observations": rows}))
        live = LiveFilter.restore(live.request, live.checkpoint(), Limits())
        for key in ("mean", "covariance"):
            np.testing.assert_allclose(live.estimate[key], expected[key][index], atol=1e-10)


def test_channels_of_one_time_may_come_in_separate_rows():
    job = {"model": correlated(joint_covariance(False)), "output": {"times": [3], "lags": [1]}}
    split = {"times": [1, 1], "values": [[0.4, None], [None, -1]], "arrivals": [1, 3]}
    whole = {"times": [1], "values": [[0.4, -1]]}
    assert_same_states(*(run(job | {"observations": {"a": rows}}) for rows in (split, whole)))


def test_stream_refuses_a_channel_that_a_forgotten_row_has_read():
    live = live_filter(arma(0.7, 0.4, 1), max_lateness=50)
    for now in range(30):
        live = live.apply(parse_update({"observations": {"y": {"times": [now], "values": [0.1]}}}))
    for time in range(30):
        with pytest.raises(InvalidProblem, match=f"same channel at time {time}"):
            live.apply(parse_update({"observations": {"y": {"times": [time], "values": [0.2]}}}))


def continuous(cross, terms=({"matrix": -1},), **initial):
    return model(list(terms), 2, sensor(0.5, 1.5, "continuous") | {"cross_covariance": cross}, **initial)


@pytest.mark.parametrize(
    "cross", [0.6, -0.9, "0.6*step(t - 1)", {"times": [0, 1.01], "values": [-0.3, 0.6]}], ids=str
)
def test_continuous_variance_and_gain_solve_the_riccati_equation(cross):
    job = covariance_job(continuous(cross), [12], tolerance=1e-5)
    job["output"]["grids"] = {"times": [12], "lags": [0, 0.5]}
    result, last = run(job), cross if isinstance(cross, float) else 0.6
    variance = linalg.solve_continuous_are([[-1]], [[1.5]], [[2]], [[0.5]], s=[[last]]).item()
    gain = (1.5 * variance + last) / 0.5
    earlier_gain = variance * np.exp((-1 - 1.5 * gain) * 0.5) * 1.5 / 0.5
    assert result["covariance"].item() == pytest.approx(variance, rel=1e-4)
    assert result["grids"][0]["gain"]["y"].ravel() == pytest.approx([gain, earlier_gain], rel=1e-4)
    assert result["step"] > 1e-4  # second order, though the lag is off the grid


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_continuous_delay_model_equals_its_noise_as_states(task):
    """State 1 is Y itself, which is read exactly."""
    written = continuous(0.8, [{"matrix": -1}, {"matrix": -0.5, "delay": 0.5}])
    terms = [{"matrix": [[-1, 0], [1.5, 0]]}, {"matrix": [[-0.5, 0], [0, 0]], "delay": 0.5}]
    stacked = model(terms, [[2, 0.8], [0.8, 0.5]], sensor(0, [[0, 1]]), size=2, covariance=[1, 0])
    rows = {"times": np.arange(1, 13) / 4, "values": np.sin(np.arange(12))}
    job = {"task": task, "options": {"step": 0.125}}
    result = run(job | {"model": written, "observations": {"y": rows | {"form": "cumulative"}}})
    expected = run(job | {"model": stacked, "observations": {"y": rows}})
    np.testing.assert_allclose(result["mean"], expected["mean"][:, :1], atol=1e-9)
    np.testing.assert_allclose(result["covariance"], expected["covariance"][:, :1, :1], atol=1e-9)
    assert result["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-8)


def test_continuous_stream_equals_job():
    times = (np.arange(1, 13) / 4).tolist()
    rows = {"times": times, "arrivals": times, "values": np.sin(times).tolist()}
    written = continuous(0.8, [{"matrix": -1}, {"matrix": -0.5, "delay": 0.5}], history="stationary")
    job = {"model": written, "observations": {"y": rows}, "output": {"times": times, "lags": [0.5]}}
    job["options"] = {"step": 0.125}
    np.testing.assert_allclose(stream(job)[0]["mean"], run(job)["mean"], atol=1e-9)


def test_a_singular_joint_covariance_may_be_rounded():
    exact, values = arma(0.7, 0.41237, 1), {"y": {"values": arma_values(50)}}
    rounded = model([{"matrix": 0.7}], 1.237, sensor(1) | {"cross_covariance": 1.113}, "discrete")
    results = [
        run({"model": each | {"initial": {"covariance": 1}}, "observations": values})
        for each in (exact, rounded)
    ]
    np.testing.assert_allclose(results[0]["mean"], results[1]["mean"], atol=5e-3)


def scalar(cross, kind="discrete", mode="sampled", names="y"):
    reading = sensor(1, mode=mode) | {"cross_covariance": cross}
    return model([{"matrix": -0.5}], 1, kind=kind) | {"sensors": dict.fromkeys(names, reading)}


CROSS = "/model/sensors/y/cross_covariance"


@pytest.mark.parametrize(
    ("written", "change", "where", "says"),
    [
        (scalar(1.1), {}, CROSS, "more correlation than the two noises allow:"),
        (scalar("0.4*t"), {}, CROSS, "allow at t = 3:"),
        (scalar({"times": [0, 2], "values": [0, -2]}), {}, CROSS, "allow at t = 2:"),
        (scalar("t", "delay", "continuous"), {}, CROSS, "allow at t = 1"),
        (scalar(0.8, names="xy"), {}, CROSS, "channels of one sensor"),
        (scalar([[0.1, 0.1]]), {}, CROSS, "Expected a 1×1 matrix"),
        (scalar(0.1, "delay"), {}, CROSS, "one instant"),
        (scalar(0.1, "delay", "volterra"), {}, CROSS, "Volterra"),
        (scalar(0.1, "volterra", "continuous"), {}, CROSS, "Volterra"),
        (scalar(0.1), {"times": [1, 2, 2]}, "/observations/y/times", "same channel at time 2"),
        (scalar(0.1), {"variances": [1, None, 1]}, "/observations/y/variances", "no `variances`"),
    ],
)
def test_refusals(written, change, where, says):
    rows = {"times": [1, 2, 3], "values": [0, 0, 0]} | change
    with pytest.raises(InvalidProblem, match=says) as refusal:
        run({"model": written, "observations": {"y": rows}})
    assert refusal.value.errors[0].pointer == where


def test_published_methods_refuse_it():
    with pytest.raises(InvalidProblem, match="independent of the dynamics"):
        run(covariance_job(continuous(0.5), [1], method="kalman-bucy"))
