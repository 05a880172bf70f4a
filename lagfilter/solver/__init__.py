"""The mathematics. It knows nothing of HTTP, queues or databases.

A request is parsed (`spec`), checked into numbers (`model`), turned into programs (`plan`) and run (`engine`)
on behalf of a task (`tasks`). These names are for the rest of lagfilter; the public ones are in `lagfilter`.
"""

from lagfilter.solver.errors import Fault, InvalidProblem, SolveFailed
from lagfilter.solver.limits import Limits
from lagfilter.solver.results import Collector, Columns, Sink, Summary, Tree
from lagfilter.solver.spec.parse import parse_job, parse_stream, parse_update
from lagfilter.solver.spec.requests import IdentifyRequest, JobRequest, StreamRequest, StreamUpdate
from lagfilter.solver.tasks.entry import Prepared, prepare, solve
from lagfilter.solver.tasks.runs import JobOfRuns
from lagfilter.solver.tasks.stream import LiveFilter
from lagfilter.solver.tasks.warm_up import warm_up

__all__ = [
    "Collector",
    "Columns",
    "Fault",
    "IdentifyRequest",
    "InvalidProblem",
    "JobOfRuns",
    "JobRequest",
    "Limits",
    "LiveFilter",
    "Prepared",
    "Sink",
    "SolveFailed",
    "StreamRequest",
    "StreamUpdate",
    "Summary",
    "Tree",
    "parse_job",
    "parse_stream",
    "parse_update",
    "prepare",
    "solve",
    "warm_up",
]
