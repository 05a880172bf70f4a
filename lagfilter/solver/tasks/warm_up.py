"""Compiles the kernels, or loads them from the cache, by running the smallest jobs that reach them all."""

from functools import cache
from typing import Any

from lagfilter.solver.results import Collector
from lagfilter.solver.spec.parse import parse_job
from lagfilter.solver.tasks.entry import prepare, solve

_STEADY_ROWS = 40_000
"""A filter over so many rows reaches the steady gain."""


@cache
def warm_up(*, usual_only: bool = False) -> None:
    """Run a few small jobs, so that no user's job waits for a kernel to compile.

    `usual_only` leaves out those for many lags, running abreast, gaps, nonlinear models and identifying.
    """
    for task, rows in (("filter", _STEADY_ROWS), ("smooth", 2), ("simulate", 2)):
        _run(task, {"terms": [{"matrix": -1}]}, {"every": 1, "values": [0.0] * rows})
    remembering = {"terms": [{"matrix": -0.5, "delay": 1}]}
    _run("filter", remembering, {"times": [0], "values": [0]}, {"history": "stationary"})
    if usual_only:
        return
    remembering_long = {"terms": [{"matrix": -1}, {"matrix": 0.5, "delay": 100}]}
    _run("filter", remembering_long, {"times": [0], "values": [0]}, {"history": "stationary"})
    _run("filter", {"terms": [{"matrix": -1}]}, {"times": [0], "values": [0]}, runs={"a": {}, "b": {}})
    log = {"every": 1, "values": [0, 0, 0, 2, 3, 3.4, 3.8, 3.9, 4, 4.1, 4, 4]}
    step = {"times": [0, 1], "values": [0, 1]}
    only = {"forms": ["one_lag"], "disturbances": ["first_order"]}
    job = {"task": "identify", "observations": {"y": log}, "inputs": {"u": step}, "identify": only}
    solve(prepare(parse_job(job)), Collector())
    rows_apart = {"times": [0, 1, 200, 201], "values": [0.0] * 4}
    _run("smooth", {"terms": [{"matrix": 0.1}]}, rows_apart)
    for task in ("smooth", "simulate"):
        _run(task, {"equations": ["0.1*x + tanh(x)/1000"]}, rows_apart)


def _run(
    task: str,
    dynamics: dict[str, Any],
    rows: dict[str, Any],
    initial: dict[str, Any] | None = None,
    **fields: Any,
) -> None:
    model = {
        "type": "delay",
        "states": ["x"],
        "dynamics": dynamics | {"noise": 1},
        "sensors": {"y": {"terms": [{"matrix": 1}], "noise": 1}},
        "initial": initial or {"covariance": 1},
    }
    job = {"task": task, "model": model, "observations": {"y": rows}, "options": {"step": 1}}
    solve(prepare(parse_job(job | fields)), Collector())
