"""Compiles every kernel, or loads it from the cache, by running the smallest jobs that reach them all."""

from lagfilter.solver.results import Collector
from lagfilter.solver.spec.parse import parse_job
from lagfilter.solver.tasks.job import prepare, solve


def warm_up() -> None:
    """Run a few small jobs, so that no user's job waits for a kernel to compile."""
    model = {
        "type": "delay",
        "states": ["x"],
        "dynamics": {"terms": [{"matrix": -1}], "noise": 1},
        "sensors": {"y": {"terms": [{"matrix": 1}], "noise": 1}},
        "initial": {"covariance": 1},
    }
    # The long filter reaches the steady state.
    for task, rows in (("filter", 40_000), ("smooth", 2), ("simulate", 2)):
        job = {"task": task, "model": model, "observations": {"y": {"every": 1, "values": [0.0] * rows}}}
        solve(prepare(parse_job(job)), Collector())
    # Rows on both sides of a long gap reach the square-root engine.
    drifting = model | {"dynamics": {"terms": [{"matrix": 0.1}], "noise": 1}}
    rows_apart = {"y": {"times": [0, 1, 200, 201], "values": [0.0] * 4}}
    solve(prepare(parse_job({"task": "smooth", "model": drifting, "observations": rows_apart})), Collector())
