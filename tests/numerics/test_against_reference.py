"""Seeded random models of every kind give the dense reference's answer, to the tolerance asked for."""

import numpy as np
import pytest

import lagfilter
from tests.numerics.jobs import with_options
from tests.numerics.random_jobs import (
    DYNAMICS,
    HISTORIES,
    IMPOSSIBLE,
    MODES,
    ROWS,
    SENSING,
    random_features,
    random_job,
)
from tests.reference.compare import assert_close
from tests.reference.dense import reference

TOLERANCE = {"discrete": 1e-8, "delay": 1e-3, "volterra": 1e-3}
FEATURES = [
    (kind, word)
    for kind in TOLERANCE
    for word in [*DYNAMICS, *SENSING, *ROWS, *HISTORIES, *MODES]
    if word not in IMPOSSIBLE[kind]
]


def check(kind, features, seed, task):
    job = random_job(kind, features, seed, task)
    result = lagfilter.run(job)
    assert_close(result, reference(job), TOLERANCE[kind], means=task != "covariance")
    assert np.diagonal(result.covariance, axis1=1, axis2=2).min() >= 0


@pytest.mark.parametrize(("kind", "feature"), FEATURES)
def test_each_feature(kind, feature):
    check(kind, f"{feature} sensor-delay" + " delay" * (kind != "volterra"), 1, "filter")


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("task", ["filter", "smooth", "covariance"])
@pytest.mark.parametrize("kind", TOLERANCE)
def test_mixtures(kind, task, seed):
    seed += 100 * len(task)
    check(kind, random_features(kind, seed), seed, task)


@pytest.mark.parametrize("kind", ["delay", "volterra"])
def test_a_sensor_without_rows_is_watched_continuously(kind):
    job = random_job(kind, "rate sampled sensor-delay sensor-window varying", 2, "covariance")
    del job["observations"]["rate"]
    assert_close(lagfilter.run(job), reference(job), 1e-3, means=False)


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize("seed", range(4))
def test_undelayed_dynamics_under_point_samples_are_exact(seed, task):
    job = random_job(
        "delay", "input sensor-delay sensor-input late missing shared shuffled singular", seed, task
    )
    assert_close(lagfilter.run(job), reference(job, step=1), 1e-8)


def test_a_coarse_fixed_step_leaves_an_exact_model_exact():
    job = random_job("delay", "input sensor-delay late", 5)
    assert_close(lagfilter.run(with_options(job, step=0.5)), reference(job, step=1), 1e-8)


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_default_output_times(task):
    job = random_job("delay", "late missing shared shuffled sampled rate", 3, task)
    del job["output"]
    assert_close(lagfilter.run(job), reference(job), 1e-3)
