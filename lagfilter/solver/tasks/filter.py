"""Tasks `filter` and `covariance`: one pass forwards, with rows sent on as they are computed."""

import numpy as np

from lagfilter.solver.engine.gaussian import Gaussian
from lagfilter.solver.engine.square_root.factored import Factored
from lagfilter.solver.engine.steady import SteadyRunner
from lagfilter.solver.jit import Floats
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.reader import Location
from lagfilter.solver.plan.repeating import repeating_stretch
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.failures import overflow
from lagfilter.solver.tasks.passes import Passes, Runner
from lagfilter.solver.tasks.plain import suits_abreast
from lagfilter.solver.tasks.segments import Reached, filter_in_segments
from lagfilter.solver.tasks.unpacking import Outcome, Unpacker


def run_filter(planner: Planner, sink: Sink, runner: Runner | None = None) -> Outcome:
    """Filter the planner's problem. The `runner` is by default one that reuses a steady gain."""
    unpacker, stretch = Unpacker(planner), repeating_stretch(planner)

    def receive(locations: list[Location], output: Floats, report: Floats, reached: float) -> None:
        unpacker.innovations(locations, report)
        if rows := unpacker.estimates(locations, output):
            sink.rows(*rows)
        sink.progress(planner.share(reached))

    def run_to(
        end: float, gaussian: Gaussian | Factored, boundary: Boundary
    ) -> tuple[Gaussian | Factored, Boundary]:
        passes = Passes(planner, runner or SteadyRunner(), stretch=stretch)
        for chunk, _, done, after, rounding in passes.run(gaussian, boundary, end):
            if not np.isfinite(done.output).all():
                raise overflow(planner, chunk)
            unpacker.note_rounding(rounding)
            unpacker.note_curvature(chunk, done.curvature)
            receive(chunk.locations, done.output, done.report, chunk.after.head)
            reached = after, chunk.after
        return reached

    gaussian: Gaussian | Factored
    gaussian, boundary = planner.start()
    if stretch and suits_abreast(planner):
        gaussian, boundary = run_to(stretch.since, gaussian, boundary)
        if isinstance(gaussian, Gaussian):
            gaussian, boundary = filter_in_segments(planner, stretch, Reached(gaussian, boundary), receive)
    return unpacker.outcome(run_to(planner.problem.end, gaussian, boundary)[0].totals)
