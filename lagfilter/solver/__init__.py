"""The mathematics. It knows nothing of HTTP, queues or databases."""

from lagfilter.solver.errors import Fault, InvalidProblem, SolveFailed
from lagfilter.solver.limits import Limits
from lagfilter.solver.results import Collector, Columns, Sink, Summary, Tree
from lagfilter.solver.spec.parse import parse_job, parse_stream, parse_update
from lagfilter.solver.spec.requests import JobRequest, StreamRequest, StreamUpdate

__all__ = [
    "Collector",
    "Columns",
    "Fault",
    "InvalidProblem",
    "JobRequest",
    "Limits",
    "Sink",
    "SolveFailed",
    "StreamRequest",
    "StreamUpdate",
    "Summary",
    "Tree",
    "parse_job",
    "parse_stream",
    "parse_update",
]
