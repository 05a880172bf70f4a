"""Tasks `filter` and `covariance`: one pass forwards, with rows sent on as they are computed."""

import numpy as np

from lagfilter.solver.engine.steady import SteadyRunner
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.failures import overflow
from lagfilter.solver.tasks.passes import Passes, Runner
from lagfilter.solver.tasks.unpacking import Outcome, Unpacker


def run_filter(planner: Planner, sink: Sink, runner: Runner | None = None) -> Outcome:
    """Filter the planner's problem. The `runner` is by default one that reuses a steady gain."""
    unpacker = Unpacker(planner)
    for chunk, _, done, _, rounding in Passes(planner, runner or SteadyRunner()).run(*planner.start()):
        if not np.isfinite(done.output).all():
            raise overflow(planner, chunk)
        unpacker.innovations(chunk, done.report)
        unpacker.note_rounding(rounding)
        unpacker.note_curvature(chunk, done.curvature)
        if rows := unpacker.estimates(chunk.locations, done.output):
            sink.rows(*rows)
        sink.progress(planner.share(chunk.after.head))
    return unpacker.outcome(done.gaussian.totals)
