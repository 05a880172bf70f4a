"""`run`: a job from Python values or from a file, with its tables."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lagfilter import solver
from lagfilter.formats.json_input import parse_json
from lagfilter.formats.runs import failed_runs, succeeded_rows
from lagfilter.formats.yaml_input import job_file_as_json
from lagfilter.in_process.result import Result
from lagfilter.in_process.runs import Runs
from lagfilter.solver.results import lagged_entries, without_lagged
from lagfilter.solver.spec.python_values import read_request
from lagfilter.tables import TableFile, resolve_columns


def run(
    job: Mapping[str, Any] | str | os.PathLike[str],
    *,
    data: Any = None,
    progress: Callable[[float], object] | None = None,
) -> Result:
    """Run a job, or the JSON or YAML file at that path.

    `data` is the table that its `columns` name: a path, bytes or a data frame. Several go in a list of paths,
    or in a mapping by name. `progress` is called with the fraction done; raising from it stops the run.

    Raises InvalidProblem, whose `errors` each have a `pointer` and a `detail`, or SolveFailed.
    """
    limits = solver.Limits()
    if isinstance(job, str | os.PathLike):
        document = parse_json(job_file_as_json(Path(job).read_bytes(), Path(job).name, limits), limits)
    else:
        document = read_request(job)
    document, warnings = resolve_columns(document, _tables(data), limits)
    prepared = solver.prepare(solver.parse_job(document), limits, warnings)
    sink = _ArraySink(prepared.rows, progress)
    summary = solver.solve(prepared, sink)
    if not summary.runs:
        return _result(summary.fields, summary.grids, sink.columns, prepared.time_unit)
    return _result_of_runs(summary, sink.columns, prepared.time_unit)


def _result(fields: solver.Tree, grids: list[solver.Tree], columns: solver.Columns, unit: str) -> Result:
    fields = {**fields, **without_lagged(columns)}
    lagged = lagged_entries(columns, fields.pop("lags"))
    return Result(**fields, lagged=lagged, grids=grids, _time_unit=unit)


def _result_of_runs(summary: solver.Summary, columns: solver.Columns, unit: str) -> Result:
    rows, failed = succeeded_rows(summary.fields), failed_runs(summary.fields)
    runs = Runs(rows, failed, partial(_result_of_run, summary, rows, columns, unit))
    if failed:
        kept = np.concatenate([np.arange(each.start, each.stop) for each in rows.values()])
        columns = {name: column[kept] for name, column in columns.items()}
    return _result(
        summary.fields | {"runs": runs, "failed_runs": failed, "_run_rows": rows}, [], columns, unit
    )


def _result_of_run(
    summary: solver.Summary, rows: dict[str, range], columns: solver.Columns, unit: str, name: str
) -> Result:
    own = {key: column[rows[name].start : rows[name].stop] for key, column in columns.items()}
    run = summary.runs[name]()
    return _result(run.fields, run.grids, own, unit)


def _tables(data: Any) -> list[TableFile]:
    if isinstance(data, Mapping):
        return [_table(each)._replace(name=str(name)) for name, each in data.items()]
    return (
        []
        if data is None
        else [_table(each) for each in (data if isinstance(data, list | tuple) else [data])]
    )


def _table(data: Any) -> TableFile:
    if isinstance(data, str | os.PathLike):
        return TableFile(Path(data).name, Path(data).read_bytes())
    if isinstance(data, bytes):
        return TableFile(None, data)
    if not hasattr(data, "to_csv"):
        raise TypeError(f"Expected a path, bytes or a data frame as `data`; got {type(data).__name__}.")
    return TableFile(None, data.to_csv(index=any(name is not None for name in data.index.names)).encode())


class _ArraySink:
    """Writes rows straight into the result's arrays, so that they are never held twice."""

    def __init__(self, rows: int, progress: Callable[[float], object] | None) -> None:
        self.columns: solver.Columns = {}
        self._rows, self._progress = rows, progress

    def rows(self, start: int, columns: solver.Columns) -> None:
        for name, part in columns.items():
            if name not in self.columns:
                self.columns[name] = np.empty((self._rows, *part.shape[1:]), part.dtype)
            self.columns[name][start : start + len(part)] = part

    def progress(self, fraction: float) -> None:
        if self._progress is not None:
            self._progress(fraction)
