"""A job with runs through the solver, and each of its runs as a job of its own."""

import numpy as np

from lagfilter.solver import Collector, parse_job, prepare, solve


def solved(job, limits=None):
    """The job's summary, and each run's rows by its name."""
    prepared, sink = prepare(parse_job(job), limits), Collector()
    summary = solve(prepared, sink)
    columns = sink.columns()
    assert len(columns["times"]) == prepared.rows
    if "runs" not in job:
        return summary, columns
    spans = prepared.run_rows.items()
    return summary, {
        name: {key: each[span.start : span.stop] for key, each in columns.items()} for name, span in spans
    }


def alone(job, name):
    run = job["runs"][name]
    single = {key: value for key, value in job.items() if key != "runs"}
    for group in ("observations", "inputs"):
        single[group] = job.get(group, {}) | run.get(group, {})
    if "parameters" in run:
        single["model"] = job["model"] | {"parameters": job["model"]["parameters"] | run["parameters"]}
    return single


def assert_same_trees(ours, theirs, tolerance=1e-11):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same_trees(ours[key], theirs[key], tolerance)
    elif isinstance(theirs, list):
        for pair in zip(ours, theirs, strict=True):
            assert_same_trees(*pair, tolerance)
    elif np.asarray(theirs).dtype.kind == "f":
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, strict=True)
    else:
        np.testing.assert_array_equal(ours, theirs)


def assert_each_is_as_alone(job, names=None, tolerance=1e-11):
    summary, rows = solved(job)
    for name in names or job["runs"]:
        single, columns = solved(alone(job, name))
        assert_same_trees(rows[name], columns, tolerance)
        assert_same_trees(summary.runs[name]().fields, single.fields, tolerance)
        assert_same_trees(summary.runs[name]().grids, single.grids, tolerance)
    return summary
