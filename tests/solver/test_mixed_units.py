"""A time in another unit than the rest is named, and an honest gap is not."""

import numpy as np
import pytest

import lagfilter
from lagfilter.solver import parse_job, prepare
from tests.solver.jobs import changed, refusal, scalar_model

EPOCH = 1_700_000_000
MODEL = scalar_model([{"matrix": -0.1}, {"matrix": 1, "input": "u"}], covariance=1, time="first")


def job_at(times, **fields):
    series = {"times": times, "values": np.zeros(len(times))} | fields
    return {"model": MODEL, "observations": {"y": series}, "inputs": {"u": {"before": 0}}}


def named(job):
    return [fault.pointer for fault in prepare(parse_job(job)).problem.mixed_units]


def scaled(times, rows, factor):
    times = np.array(times, float)
    times[rows] *= factor
    return times


@pytest.mark.parametrize("rows", [[0], [1], [10], [29], [10, 11], [4, 9, 20], list(range(22, 30))])
@pytest.mark.parametrize("factor", [1e3, 1e6, 1e9, 1e-3, 1 / 60])
def test_in_an_epoch_the_row_is_named_in_any_order(rows, factor):
    times = EPOCH + np.random.default_rng(0).permutation(30)
    assert named(job_at(scaled(times, rows, factor))) == [f"/observations/y/times/{rows[0]}"]


@pytest.mark.parametrize("rows", [[1], [10], [29], [10, 11], [4, 9, 20], list(range(22, 30))])
@pytest.mark.parametrize("factor", [1e3, 1e6, 1e-3])
@pytest.mark.parametrize("first", [0, 1, 500])
def test_near_zero_the_row_is_named_if_it_would_be_in_sequence(rows, factor, first):
    # Between 0 and 2, a row at 0.001 is in sequence as it stands.
    expected = [] if (first, rows, factor) == (0, [1], 1e-3) else [f"/observations/y/times/{rows[0]}"]
    assert named(job_at(scaled(first + np.arange(30), rows, factor))) == expected


@pytest.mark.parametrize("origin", [0, EPOCH])
def test_inputs_and_arrivals_are_named_too(origin):
    times = origin + np.arange(1.0, 11.0)
    job = job_at(times, arrivals=scaled(times + [2.5, 0] * 5, 4, 1000))
    job["inputs"] = {"u": {"times": scaled(times, 7, 1000), "values": np.zeros(10)}}
    assert named(job) == ["/observations/y/arrivals/4", "/inputs/u/times/7"]


def test_a_whole_series_and_a_stamp_made_from_the_wrong_unit_are_named():
    times = EPOCH + np.arange(10)
    job = job_at(times) | {"inputs": {"u": {"times": 1000 * times[::4], "values": [1, 2, 3]}}}
    assert named(job) == ["/inputs/u/times/0"]
    stamps = (1000 * scaled(times, 3, 1e-3)).astype("int64").astype("datetime64[ms]")
    assert named(job_at(stamps)) == ["/observations/y/times/3"]


@pytest.mark.parametrize("origin", [0, 1, 250_000, EPOCH])
@pytest.mark.parametrize("spacing", [0.02, 1, 1000])
def test_an_honest_gap_is_not_named(origin, spacing):
    for gap in (10, 300, 1e3, 3600, 1e4, 36_000, 1e5, 1e6, 1e7, 1e8):
        for before, after in [(1, 30), (2, 2), (10, 10), (30, 1), (100, 300), (300, 20)]:
            steps = np.append(np.arange(before), before + gap + np.arange(after))
            assert named(job_at(origin + spacing * steps)) == [], (gap, before, after)


def test_uneven_and_unordered_times_are_not_named():
    random = np.random.default_rng(0)
    for size in (5, 20, 200) * 10:
        times = np.cumsum(random.exponential(1, size))
        late = times[np.argsort(times + random.exponential(2, size))]
        for each in (times, times[::-1], late, random.permutation(times), np.geomspace(1e-3, 1e9, size)):
            assert named(job_at(each)) == [], each


def test_the_row_is_named_in_a_warning_or_in_the_refusal_that_it_causes():
    job = job_at(scaled(EPOCH + np.arange(30), 10, 1000))
    (warning,) = (text for text in lagfilter.run(job).warnings if "another unit" in text)
    assert "row 10, 1700000010000," in warning
    assert "1700000010, which" in warning
    fault = refusal(lagfilter.run, changed(job, {"/model/type": "volterra"}))
    assert (fault.pointer, warning in fault.detail) == ("/observations/y/times/10", True)
    with pytest.raises(lagfilter.InvalidProblem, match=r"(?s)Report fewer.*row 10"):
        lagfilter.run(job | {"output": {"every": 1}})
