"""Tasks `filter` and `covariance`: one pass forwards, with rows sent on as they are computed."""

import numpy as np

from lagfilter.solver.engine.steady import SteadyRunner
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.harvest import Harvest, Outcome
from lagfilter.solver.tasks.passes import Runner, forward_passes, overflow


def run_filter(planner: Planner, sink: Sink, runner: Runner | None = None) -> Outcome:
    harvest, (window, frontier) = Harvest(planner), planner.start()
    for chunk, done in forward_passes(planner, runner or SteadyRunner(), window, frontier):
        if not np.isfinite(done.output).all():
            raise overflow(planner, chunk)
        window = done.window
        harvest.innovations(chunk, done.report)
        if rows := harvest.estimates(chunk.receipts, done.output):
            sink.rows(*rows)
        sink.progress(planner.share(chunk))
    return harvest.outcome(window)
