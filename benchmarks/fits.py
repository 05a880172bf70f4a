"""Fits of small models, whose time goes to reading and planning each trial rather than to the filter."""

from benchmarks import measuring  # isort: skip

from typing import Any
from unittest import mock

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

import lagfilter
from benchmarks.small_models import COLUMN, Job, arma_fit, arma_series, column_fit
from lagfilter.solver.tasks.fit import likelihood


def as_equations(job: Job) -> Job:
    """The ARMA model as most would write it."""
    written = {
        "dynamics": {"equations": ["a1*x + a2*x(t - 1)"], "noise": "variance"},
        "sensors": {"y": {"equations": "x + b1*x(t - 1)", "noise": 0}},
    }
    return job | {"model": job["model"] | written}


def counted(job: Job) -> tuple[lagfilter.Result, int]:
    """The fit's result, and how many trial points it took."""
    with mock.patch.object(likelihood, "with_parameters", wraps=likelihood.with_parameters) as reading:
        return lagfilter.run(job), reading.call_count


def column_of(result: lagfilter.Result, field: str) -> Any:
    return np.array([each[field] for each in (result.fit or {})["parameters"].values()])


def arma(rows: int, form: str, rounds: int) -> list[Any]:
    job, series = arma_fit(rows), arma_series(rows)
    job = as_equations(job) if form == "equations" else job

    def by_statsmodels() -> tuple[Any, Any]:
        fitted = ARIMA(series, order=(2, 0, 1), trend="n").fit()
        return fitted, fitted.bse

    (ours, trials), (theirs, _) = counted(job), by_statsmodels()
    # Its own errors come from outer products of gradients. Ours come from the Hessian, as these do.
    errors = np.sqrt(np.diag(theirs.cov_params_approx))
    np.testing.assert_allclose(ours.log_likelihood, theirs.llf, rtol=0, atol=1e-3)
    np.testing.assert_allclose(column_of(ours, "value") / errors, theirs.params / errors, rtol=0, atol=0.05)
    np.testing.assert_allclose(column_of(ours, "std_error"), errors, rtol=0.02)
    times = measuring.in_turns(lambda: lagfilter.run(job), by_statsmodels, rounds=rounds)
    return [rows, form, trials, *(1e3 * np.median(times, axis=0)), np.median(times[:, 1] / times[:, 0])]


def column(rows: int, repeats: int) -> list[Any]:
    job = column_fit(rows)
    result, trials = counted(job)
    misses = np.abs(column_of(result, "value") - [*COLUMN.values()]) / column_of(result, "std_error")
    assert misses.max() < 5, "The fit is far from the values that made the data."
    return [rows, trials, result.log_likelihood, measuring.seconds(lambda: lagfilter.run(job), repeats)]


def main() -> None:
    quick = measuring.quick(__doc__)
    sizes = (200,) if quick else (200, 1000, 5000)
    measuring.table(
        "An ARMA(2, 1) fit with standard errors",
        ["rows", "written as", "trials", "lagfilter, ms", "statsmodels, ms", "times as fast"],
        (arma(rows, form, 1 if quick else 15) for rows in sizes for form in ("terms", "equations")),
    )
    measuring.table(
        "A 2 × 2 plant with four dead times and 14 parameters",
        ["rows", "trials", "log-likelihood", "seconds"],
        [column(100, 1) if quick else column(400, 3)],
    )


if __name__ == "__main__":
    main()
