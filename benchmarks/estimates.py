"""The solver's estimate of its work, against the processor time that it takes.

Each job is sized to take about two seconds. The estimate is that of one run at the step which the job ends
with, and the time is that of the whole job: any shorter steps tried, and the run that estimates the error.
"""

from collections.abc import Callable, Iterator
from typing import Any

from benchmarks import measuring
from benchmarks.estimated_jobs import JOBS
from benchmarks.models import Job
from lagfilter.solver import Limits, parse_job, prepare, published, solve
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Collector, Columns
from lagfilter.solver.tasks.accuracy.budget import cost_of, planner_for


class Discard(Collector):
    def rows(self, start: int, columns: Columns) -> None:
        pass


def timed(document: Job) -> tuple[float, float]:
    """The seconds estimated, and those measured."""
    job, summaries = prepare(parse_job(document)), []
    took = measuring.seconds(lambda: summaries.append(solve(job, Discard())), 1)
    if (method := published._METHODS.get(job.problem.options.method)) is not None:
        half = summaries[0].fields["step"] / 2
        return method.cost(job.problem, job.problem.end / half, half).seconds, took
    step = job.start.step and summaries[0].fields["step"]
    return cost_of(planner_for(job.problem, Resolution(step))).seconds, took


def sized(make: Callable[[int], Job], seconds: float) -> tuple[int, float, float]:
    """A number of rows that takes over half of so many seconds, with its estimate and its time."""
    timed(job := make(rows := 50))  # loads the kernels
    series = [*job.get("observations", {}).values(), *job.get("inputs", {}).values()]
    most = Limits().max_values * rows // max(sum(each["values"].size for each in series), rows)
    while True:
        estimated, took = timed(make(rows))
        if took > seconds / 2 or rows == most:
            return rows, estimated, took
        order = 3 if "volterra" in str(job["model"]) else 1
        aim = seconds if took > seconds / 40 else seconds / 10
        rows = min(int(rows * max(aim / took, 2) ** (1 / order)), most)


def compared(seconds: float) -> Iterator[list[Any]]:
    for name, make in JOBS.items():
        rows, estimated, took = sized(make, seconds)
        yield [name, f"{rows:,}", estimated, took, took / estimated]


if __name__ == "__main__":
    header = ["job", "rows", "estimated s", "measured s", "measured / estimated"]
    measuring.table("The estimate of work", header, compared(0.2 if measuring.quick(__doc__) else 2.0))
