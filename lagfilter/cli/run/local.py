"""Runs a job in this process, with the service's checks, limits and file formats."""

from collections.abc import Callable
from dataclasses import dataclass, field

import orjson
from pydantic import ValidationError

from lagfilter.cli.run.invocation import INVALID, Invocation, Stopped, format_of, save
from lagfilter.formats import WRITERS
from lagfilter.formats.json_input import parse_json
from lagfilter.formats.json_output import to_json
from lagfilter.formats.rows import ResultRows
from lagfilter.settings import Settings
from lagfilter.solver import Collector, Limits, Tree, parse_job, prepare, solve
from lagfilter.tables import resolve_columns


@dataclass
class _ReportingCollector(Collector):
    report: Callable[[str, float], None] = field(kw_only=True)

    def progress(self, fraction: float) -> None:
        self.report("running", fraction)


def limits() -> Limits:
    """Those that the environment sets."""
    try:
        return Settings().limits  # type: ignore[call-arg]
    except ValidationError as error:
        fault = error.errors()[0]
        raise Stopped(INVALID, f"LAGFILTER_{str(fault['loc'][0]).upper()}: {fault['msg']}") from None


def run(invocation: Invocation, progress: Callable[[str, float], None]) -> Tree:
    """Run the job and write the files asked for.

    Returns the result with only its last row, and the number of all its rows under `rows`. `progress` is
    called with the stage and the fraction done.
    """
    bounds = limits()
    document, warnings = resolve_columns(parse_json(invocation.job, bounds), invocation.files, bounds)
    request = parse_job(document)
    progress("preparing (a first run compiles for a minute)", 0)
    job = prepare(request, bounds, warnings)
    sink = _ReportingCollector(report=progress)
    summary = solve(job, sink).fields
    rows = ResultRows(int(job.rows), lambda: sink.parts)

    progress("writing", 1)
    if invocation.out:
        save(invocation.out, WRITERS[format_of(invocation.out)](summary, rows))
    if invocation.plot:
        from lagfilter.plots import plot_result

        save(
            invocation.plot,
            [plot_result(summary, rows, format_of(invocation.plot), lambda: job.time_unit)],
        )
    last = {name: column[-1:] for name, column in sink.parts[-1].items()}
    return {**summary, **orjson.loads(to_json(last)), "rows": rows.count}
