"""The result of a job with runs, from its outline and each run's own result."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ._results import Lagged, Result, read_result


class _Runs(dict[str, Result]):
    """By name, the runs that succeeded. Asking for one that failed raises a KeyError with the reason."""

    failed: dict[str, str]

    def __missing__(self, name: str) -> Result:
        if name in self.failed:
            raise KeyError(f"Run {name!r} failed. {self.failed[name]}")
        raise KeyError(f"There is no run {name!r}. Names are text, such as {next(iter(self))!r}.")


def read_runs(outline: dict[str, Any], bodies: Iterable[dict[str, Any]]) -> Result:
    """The job's result, whose rows are those of the runs' results, one run after another."""
    runs = _Runs({body["run"]: read_result(body) for body in bodies})
    runs.failed = {name: run["error"] for name, run in outline["runs"].items() if run["status"] == "failed"}
    each = [run for run in runs.values() if len(run.times)] or list(runs.values())
    lagged = [
        Lagged(lag=parts[0].lag, **_joined(parts, "mean", "covariance"))
        for parts in zip(*(run.lagged for run in each), strict=True)
    ]
    rows = _joined(each, "times", "mean", "covariance", "truth")
    return replace(read_result(outline), **rows, lagged=lagged, runs=runs, failed_runs=runs.failed)


def _joined(parts: Any, *names: str) -> dict[str, Any]:
    """An array that the task does not compute stays as empty as it is in each part."""
    arrays = {name: [getattr(part, name) for part in parts] for name in names}
    return {name: np.concatenate(each) if each[0].size else each[0] for name, each in arrays.items()}
