"""A job with `runs`: several series of one model, each solved as a job of its own would be."""

from lagfilter.solver.tasks.runs.reading import JobOfRuns, read_runs
from lagfilter.solver.tasks.runs.solving import solve_runs

__all__ = ["JobOfRuns", "read_runs", "solve_runs"]
