"""Tasks `filter` and `covariance`: one pass forwards, with rows sent on as they are computed."""

import numpy as np

from lagfilter.solver.engine.steady import SteadyRunner
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.failures import overflow
from lagfilter.solver.tasks.harvest import Harvest, Outcome
from lagfilter.solver.tasks.passes import Passes, Runner


def run_filter(planner: Planner, sink: Sink, runner: Runner | None = None) -> Outcome:
    """Filter the planner's problem. The `runner` is by default one that reuses a steady gain."""
    harvest = Harvest(planner)
    for chunk, _, done, _, rounding in Passes(planner, runner or SteadyRunner()).run(*planner.start()):
        if not np.isfinite(done.output).all():
            raise overflow(planner, chunk)
        harvest.innovations(chunk, done.report)
        harvest.note_rounding(rounding)
        if rows := harvest.estimates(chunk.receipts, done.output):
            sink.rows(*rows)
        sink.progress(planner.share(chunk.after.head))
    return harvest.outcome(done.window.totals)
