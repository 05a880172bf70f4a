"""Writes what was read from a job's tables into the job: as its own series, or as its runs'."""

from collections.abc import Iterable
from typing import Any

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.tables.series import GROUPS, Series

Document = dict[str, Any]


def filled(document: Document, all_series: list[Series], run_names: Iterable[str]) -> Document:
    """A copy of the job without `table`, with arrays for `columns`. `run_names` are from its run columns."""
    job: Document = _copied({key: value for key, value in document.items() if key != "table"})
    if isinstance(job.get("runs"), dict):
        job["runs"] = {name: _copied(run) for name, run in job["runs"].items()}
    made: dict[str, Document] = {name: {} for name in run_names}
    for series in (each for each in all_series if each.group in GROUPS):
        holder = (job if series.run is None else job["runs"][series.run])[series.group]
        rest = {key: value for key, value in holder[series.name].items() if key != "columns"}
        if series.by_run is None:
            holder[series.name] = rest | series.arrays
            continue
        del holder[series.name]
        for name, arrays in series.by_run.items():
            made[name].setdefault(series.group, {})[series.name] = rest | arrays
    written = {} if job.get("runs") is None else job["runs"]
    if not isinstance(written, dict):  # which the check of the job refuses
        return job
    if made:
        _require_known(written, made)
        job["runs"] = made | {name: _over(made.get(name, {}), run) for name, run in written.items()}
    for series in (each for each in all_series if each.group == "parameters"):
        _add_parameter(job.get("runs") or {}, series)
    return job


def _copied(holder: Any) -> Any:
    """A job or a run whose series can be replaced without changing the caller's."""
    if not isinstance(holder, dict):
        return holder
    return {key: dict(part) if isinstance(part, dict) else part for key, part in holder.items()}


def _require_known(written: Document, made: Document) -> None:
    """A run with no rows in the table and no series of its own is a mistyped name."""
    for name, run in written.items():
        if name not in made and isinstance(run, dict):
            groups = (run[group] for group in GROUPS if isinstance(run.get(group), dict))
            if not any(_has_rows(series) for group in groups for series in group.values()):
                detail = f"No row has {brief(name)} in the run column, and the run has no rows of its own."
                raise refuse(pointer("runs", name), f"{detail} {suggest(name, made)}")


def _has_rows(series: Any) -> bool:
    return not isinstance(series, dict) or any(
        series.get(key) is not None for key in ("times", "every", "values")
    )


def _over(made: Document, written: Any) -> Any:
    """What the job says of a run, over its rows from the table, by the rule for a run over its job."""
    if not isinstance(written, dict):
        return written
    run = made | written
    for group in made.keys() & written.keys():
        if isinstance(written[group], dict):
            run[group] = made[group] | written[group]
            for name in made[group].keys() & written[group].keys():
                own = written[group][name]
                if isinstance(own, dict) and own.get("times") is None and own.get("every") is None:
                    run[group][name] = made[group][name] | own
    return run


def _add_parameter(runs: Document, series: Series) -> None:
    """A value that the job writes in the run itself goes first."""
    assert series.by_run is not None
    if not runs:
        raise refuse(series.pointer(), "The job has no runs. Set table.run_column for the file of readings.")
    for name, run in runs.items():
        own = run.setdefault("parameters", {}) if isinstance(run, dict) else None
        if not isinstance(own, dict) or series.name in own:
            continue
        if name not in series.by_run:
            detail = f"Column {series.columns['values'][0].name!r} gives run {brief(name)} no value."
            raise refuse(series.pointer(), f"{detail} Fill it in, or give it in that run's `parameters`.")
        own[series.name] = series.by_run[name]["values"].item()
