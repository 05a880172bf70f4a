"""Runs a job in this process, with the service's checks, limits and file formats."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import orjson
from pydantic import ValidationError

from lagfilter.cli.run.invocation import FAILED, INVALID, Invocation, Stopped, format_of, save
from lagfilter.cli.startup import faults_in_settings
from lagfilter.formats.json_input import parse_json
from lagfilter.formats.json_output import to_json
from lagfilter.formats.rows import ResultRows
from lagfilter.formats.writing import Writable
from lagfilter.settings import Settings
from lagfilter.solver import Collector, Columns, JobOfRuns, Limits, Tree, parse_job, prepare, solve
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.tables import resolve_columns


@dataclass
class _ReportingCollector(Collector):
    """Reports progress, and gives the rows back chunk by chunk, so that no writer copies them all."""

    report: Callable[[str, float], None] = field(kw_only=True)
    starts: list[int] = field(default_factory=list)

    def rows(self, start: int, columns: Columns) -> None:
        self.starts.append(start)
        super().rows(start, columns)

    def read(self, wanted: range) -> Iterator[Columns]:
        while wanted:
            k = bisect_right(self.starts, wanted.start) - 1
            within = slice(wanted.start - self.starts[k], wanted.stop - self.starts[k], wanted.step)
            yield (chunk := {name: column[within] for name, column in self.parts[k].items()})
            wanted = wanted[len(chunk["times"]) :]

    def progress(self, fraction: float) -> None:
        self.report("running", fraction)


def limits() -> Limits:
    """Those that the environment sets."""
    try:
        return Settings().limits  # type: ignore[call-arg]
    except ValidationError as error:
        raise Stopped(INVALID, faults_in_settings(error)) from None


def run(invocation: Invocation, progress: Callable[[str, float], None]) -> Tree:
    """Run the job and write the files asked for.

    Returns the result with only its last row, and the number of all its rows under `rows`. `progress` is
    called with the stage and the fraction done.
    """
    bounds = limits()
    document, warnings = resolve_columns(parse_json(invocation.job, bounds), invocation.files, bounds)
    request = parse_job(document)
    progress("preparing (a first run compiles for about 20 s)", 0)
    job = prepare(request, bounds, warnings)
    run_rows = job.run_rows if isinstance(job, JobOfRuns) else {}
    invocation.require_suited(len(run_rows))
    if (name := invocation.run) is not None and name not in run_rows:
        raise Stopped(INVALID, f"The job has no run {brief(name)}. {suggest(name, run_rows)}")
    sink = _ReportingCollector(report=progress)
    summary = solve(job, sink)
    result = Writable(summary.fields, range(job.rows), sink.read, lambda name: summary.runs[name]().fields)
    if name is not None:
        if name not in summary.runs:
            raise Stopped(FAILED, f"Run {brief(name)} failed. {summary.fields['runs'][name]['error']}")
        result = replace(result, summary=summary.runs[name]().fields, rows=run_rows[name])

    progress("writing", 1)
    if invocation.out:
        save(invocation.out, result.written(format_of(invocation.out)))
    if invocation.plot:
        from lagfilter.plots import plot_result

        rows = ResultRows.of(result.rows, sink.read)
        save(
            invocation.plot,
            [plot_result(result.summary, rows, format_of(invocation.plot), lambda: job.time_unit)],
        )
    [last] = sink.read(result.rows[-1:])
    return {**result.summary, **orjson.loads(to_json(last)), "rows": len(result.rows)}
