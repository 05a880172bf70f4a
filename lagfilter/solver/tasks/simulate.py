"""Task `simulate`: the filter's own programs, run on one seeded draw."""

from dataclasses import replace
from types import SimpleNamespace
from typing import cast

import numpy as np

from lagfilter.solver.engine.halts import OutOfDomain, Overflow
from lagfilter.solver.engine.nonlinear.bias import Bias
from lagfilter.solver.engine.roots import square_root
from lagfilter.solver.engine.sample import run_sample
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.plan.domain import out_of_domain
from lagfilter.solver.plan.long_steps import Care
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.failures import overflow
from lagfilter.solver.tasks.unpacking import Unpacker


def simulating_planner(problem: Problem, resolution: Resolution) -> Planner:
    """A planner that ignores when rows arrive, since that does not affect what is drawn."""
    return Planner(problem.at_once(), resolution)


def run_simulation(
    problem: Problem, resolution: Resolution, sink: Sink, bias: Bias | None = None
) -> dict[str, Rows]:
    """Send the true states to the sink, and return the rows with drawn values. Nulls stay null.

    A nonlinear `delay` model's steps are added to `bias`.
    """
    planner, random = simulating_planner(problem, resolution), np.random.default_rng(problem.options.seed)
    gaussian, boundary = planner.start()
    root = np.concatenate([gaussian.factor, square_root(gaussian.covariance)])
    state = gaussian.mean + random.standard_normal(len(root)) @ root
    return _run(planner, state, boundary, random, sink, bias or Bias.blank(0))


def run_without_noise(
    problem: Problem, resolution: Resolution, sink: Sink, *, nudged: bool = False
) -> dict[str, Rows]:
    """As `run_simulation`, with every noise zero. It starts at the prior's mean, or if `nudged`, near it."""
    planner = simulating_planner(problem, resolution)
    gaussian, boundary = planner.start()
    nudge = np.random.default_rng(0).uniform(0.5, 1, len(gaussian.mean)) * (1 + np.abs(gaussian.mean))
    silence = cast(np.random.Generator, SimpleNamespace(standard_normal=np.zeros))
    return _run(planner, gaussian.mean + nudged * nudge, boundary, silence, sink, Bias.blank(0))


def _run(
    planner: Planner, state: Floats, boundary: Boundary, random: np.random.Generator, sink: Sink, bias: Bias
) -> dict[str, Rows]:
    problem, unpacker = planner.problem, Unpacker(planner)
    while boundary.planned_to < planner.problem.end:
        chunk = planner.chunk(boundary, planner.next_stop(boundary, planner.problem.end), Care.ROOTS)
        boundary = chunk.after
        try:
            state, output, drawn = run_sample(state, chunk.program, chunk.tables, random, bias)
        except OutOfDomain as halt:
            assert chunk.nonlinear is not None
            raise out_of_domain(problem, chunk.nonlinear, halt) from None
        except Overflow as halt:
            raise overflow(planner, chunk, halt.operation) from None
        if not np.isfinite(drawn).all():
            raise overflow(planner, chunk)
        for reader, rows, place in chunk.locations:
            if isinstance(reader, Observer):
                values = unpacker.readings[reader.sensor.name].innovations[rows]
                values[:] = drawn[place : place + values.size].reshape(values.shape) + reader.known_part(rows)
        if found := unpacker.estimates(chunk.locations, output):
            sink.rows(found[0], {"times": found[1]["times"], "truth": found[1]["mean"]})
        sink.progress(planner.share(boundary.head))

    def as_written(name: str, rows: Rows) -> Floats:
        values = unpacker.readings[name].as_supplied(unpacker.readings[name].innovations)
        return np.where(
            np.isnan(rows.values), np.nan, values if rows.scales is None else values / rows.scales[:, None]
        )

    return {name: replace(rows, values=as_written(name, rows)) for name, rows in problem.rows.items()}
