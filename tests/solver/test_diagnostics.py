import numpy as np
import pytest
from scipy import stats

import lagfilter
from tests.solver.jobs import changed, scalar_model, simulated, square_wave

MODEL = scalar_model([{"matrix": -0.5}, {"matrix": 1, "input": "u", "delay": 2}], noise=0.02)
TIMES = 0.5 * np.arange(1, 601)


@pytest.fixture(scope="module")
def job():
    return simulated(MODEL, TIMES, inputs=square_wave(0, 300, 3))


def test_a_right_model_seldom_warns():
    jobs = (simulated(MODEL, TIMES, seed, inputs=square_wave(seed, 300, 3)) for seed in range(40))
    results = [lagfilter.run(each) for each in jobs]
    assert sum(bool(result.warnings) for result in results) <= 1
    assert (
        stats.kstest([each.sensors["y"]["whiteness"]["p_value"] for each in results], "uniform").pvalue > 0.01
    )


def test_the_statistics_are_those_of_the_innovations(job):
    report = lagfilter.run(job).sensors["y"]
    scaled = (report["innovations"] / np.sqrt(report["variances"]))[:, 0]
    assert report["mean_nis"] == pytest.approx(np.mean(scaled**2))
    assert report["nis_range"] == pytest.approx(stats.chi2.interval(0.999, 600) / np.float64(600))
    centred, lags = scaled - scaled.mean(), np.arange(1, 21)
    correlations = np.correlate(centred, centred, "full")[600:620] / np.sum(centred**2)
    statistic = 600 * 602 * np.sum(correlations**2 / (600 - lags))
    assert report["whiteness"] == pytest.approx(
        {"statistic": statistic, "lags": 20, "p_value": stats.chi2.sf(statistic, 20)}
    )


def test_innovations_keep_the_order_and_the_form_supplied():
    model = scalar_model(
        [], {"mode": "continuous", "noise": 2, "offset": [1]}, noise=0, mean=[3], covariance=0
    )
    series = {"times": [4, 0.5, 2], "values": [5, 7, None]}
    report = lagfilter.run({"model": model, "observations": {"y": series}}).sensors["y"]
    np.testing.assert_allclose(report["innovations"][:, 0], [1, 3, np.nan])
    np.testing.assert_allclose(report["variances"][:, 0], [2 / 2, 2 / 0.5, np.nan])


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"/model/sensors/y/noise": 0.025, "/model/dynamics/noise": 0.01}, "noise is set too low"),
        ({"/model/sensors/y/noise": 0.1, "/model/dynamics/noise": 0.04}, "noise is set too high"),
        ({"/model/dynamics/terms/0/matrix": -0.8}, "correlated in time"),
        ({"/model/dynamics/terms/1/delay": 1.7}, "changes in the input 'u' about 2 earlier"),
        ({"/model/dynamics/terms/1/delay": 0.5}, "wrong delay"),
    ],
)
def test_a_wrong_model_is_told_what_is_wrong(job, changes, says):
    assert any(says in warning for warning in lagfilter.run(changed(job, changes)).warnings)


def test_lost_continuous_rows_are_warned_of_unless_the_interval_is_given():
    series = {"times": [1, 2, 3, 4, 7, 8, 9, 10], "values": [0.3, -0.3] * 4}
    job = {"model": scalar_model([{"matrix": -1}], {"mode": "continuous"}), "observations": {"y": series}}
    assert "Row 4, at 7, is taken to cover 3" in lagfilter.run(job).warnings[0]
    assert not lagfilter.run(changed(job, {"/observations/y/interval": 1})).warnings


def gated(job, values):
    return changed(job, {"/model/sensors/y/gate": 0.99999, "/observations/y/values": values})


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_a_gate_lists_outliers_and_answers_as_if_they_were_missing(job, task):
    values, outliers = job["observations"]["y"]["values"].copy(), [17, 300, 301]
    values[outliers] += 5
    result = lagfilter.run(gated(job, values) | {"task": task})
    values[outliers] = np.nan
    clean = lagfilter.run(changed(job, {"/observations/y/values": values, "/task": task}))
    assert (result.sensors["y"]["rejected"], result.warnings) == (outliers, [])
    np.testing.assert_allclose(result.mean, clean.mean, atol=1e-10)
    assert result.log_likelihood == pytest.approx(clean.log_likelihood)


@pytest.mark.parametrize(
    ("row", "rejected"), [([2, 2], False), ([2, -2], True), ([2.6, None], True), ([None, 2.5], False)]
)
def test_a_gate_judges_the_channels_present_together(row, rejected):
    sensor = {"terms": [{"matrix": [[1], [1]]}], "noise": 0.1, "gate": 0.99}
    job = {
        "model": scalar_model([], sensor, covariance=0.9),
        "observations": {"y": {"times": [0], "values": [row]}},
    }
    assert lagfilter.run(job).sensors["y"]["rejected"] == [0] * rejected


def test_a_gate_judges_in_order_of_arrival():
    model = scalar_model([], {"noise": 0.01, "gate": 0.999}, noise=0)
    for arrivals, rejected in (([2, 3], [1]), ([3, 2], [0])):
        series = {"times": [0, 1], "values": [1, -1], "arrivals": arrivals}
        assert (
            lagfilter.run({"model": model, "observations": {"y": series}}).sensors["y"]["rejected"]
            == rejected
        )


def test_a_lasting_shift_is_not_rejected_in_silence(job):
    values = job["observations"]["y"]["values"] + 8 * (TIMES > 200)[:, None]
    assert any(
        "rejected 200 rows in a row, from 200.5 on" in text
        for text in lagfilter.run(gated(job, values)).warnings
    )

    stream = lagfilter.Stream({"model": gated(job, values)["model"]})
    stream.update(
        {"inputs": job["inputs"], "observations": {"y": {"times": TIMES[:400], "values": values[:400]}}}
    )
    replies = [
        stream.update({"observations": {"y": {"times": TIMES[[k]], "values": values[[k]]}}})
        for k in range(400, 407)
    ]
    assert [reply["rejected"] for reply in replies] == [{"y": [0]}] * 7
    assert [bool(reply["warnings"]) for reply in replies] == [False] * 4 + [True] * 3


def test_one_fault_in_many_sensors_is_spelt_out_three_times_and_names_them_all():
    names, random = "abcdef", np.random.default_rng(0)
    model = {
        "type": "discrete",
        "states": ["x"],
        "dynamics": {"equations": ["0*x"], "noise": 0},
        "sensors": {name: {"equations": "x", "noise": 1} for name in names},
        "initial": {"covariance": 0},
    }
    rows = {name: {"values": random.normal(0, 0.2 if name == "f" else 5, 100)} for name in names}
    warnings = lagfilter.run({"model": model, "observations": rows}).warnings
    assert [text[:10] for text in warnings[:-1]] == [f"Sensor '{name}'" for name in "abcf"]
    assert warnings[-1] == "Likewise, the readings stray farther than the model expects for 'd', 'e'."
