"""Jobs and streams run in this process, without a service. Requests may hold numpy and pandas values."""

from lagfilter.in_process.job import run
from lagfilter.in_process.result import Result
from lagfilter.in_process.stream import Stream
from lagfilter.solver import InvalidProblem, SolveFailed

__all__ = ["InvalidProblem", "Result", "SolveFailed", "Stream", "run"]
