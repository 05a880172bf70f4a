"""How times are written, ordered or shifted does not change the answer."""

import copy

import numpy as np
import pytest

import lagfilter
from tests.numerics.jobs import model, sensor, with_data, with_options
from tests.numerics.random_jobs import random_job
from tests.reference.compare import assert_close

FEEDBACK = [{"matrix": -0.5}, {"matrix": -0.8, "delay": 0.3}]


def same_estimates(got, want, tolerance):
    np.testing.assert_allclose(got.mean, want.mean, atol=tolerance)
    np.testing.assert_allclose(got.covariance, want.covariance, atol=tolerance)


@pytest.mark.parametrize("mode", ["sampled", "continuous", "volterra"])
def test_an_epoch_in_tenths_gives_the_answer_from_zero(mode):
    """Tenths beside 1.7e9 are off by 1e-7, which must not move a row to the far side of an output time."""
    system = model(FEEDBACK, 0.3, sensor(0.05, mode=mode))
    job = with_data(system, np.arange(1, 21) / 10, output={"every": 0.1, "lags": [0.3]})
    shifted = copy.deepcopy(job)
    shifted["model"]["initial"]["time"] = 1_700_000_000.1
    shifted["observations"]["y"]["times"] = [1_700_000_000 + (k + 1) / 10 for k in range(1, 21)]
    same_estimates(*(lagfilter.run(with_options(each, step=0.025)) for each in (shifted, job)), 1e-5)


@pytest.mark.parametrize("kind", ["discrete", "delay"])
def test_times_that_differ_by_rounding_are_equal(kind):
    system = model(FEEDBACK, 0.3, sensor(0.05, delay=0.1), kind) | (
        {"period": 0.1} if kind == "discrete" else {}
    )
    job = with_data(system, np.arange(1, 31) / 10, output={"times": (np.arange(1, 31) / 10).tolist()})
    summed = copy.deepcopy(job)
    summed["observations"]["y"]["times"] = np.cumsum(np.full(30, 0.1)).tolist()
    assert summed != job
    same_estimates(lagfilter.run(summed), lagfilter.run(job), 1e-9)


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_the_order_of_rows_does_not_matter(task):
    job = with_options(
        random_job("delay", "delay sampled rate volterra late shared missing", 1, task), step=0.02
    )
    backwards = copy.deepcopy(job)
    for series in backwards["observations"].values():
        for column in series.values():
            column.reverse()
    assert_close(lagfilter.run(backwards), lagfilter.run(job), 1e-9)


def test_two_rows_at_one_time_are_their_average_with_half_the_variance():
    def run(noise, times, values):
        observations = {"y": {"times": times, "values": values}}
        job = {"model": model(FEEDBACK, 0.3, sensor(noise)), "observations": observations}
        return lagfilter.run(with_options(job, step=0.05))

    same_estimates(run(0.2, [0.43, 1, 0.43, 1], [1, 0, 2, 1]), run(0.1, [0.43, 1], [1.5, 0.5]), 1e-10)
