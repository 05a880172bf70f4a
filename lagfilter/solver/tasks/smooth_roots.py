"""Smoothing a run of chunks by the square-root engine, between chunks of the usual one."""

from collections.abc import Callable
from typing import NamedTuple

from lagfilter.solver.engine.adjoint import Adjoint
from lagfilter.solver.engine.gaussian import Gaussian
from lagfilter.solver.engine.halts import Contradiction, Overflow
from lagfilter.solver.engine.square_root.backward import Smoothed, from_adjoint, run_root_backward, to_adjoint
from lagfilter.solver.engine.square_root.factored import Factored, factored
from lagfilter.solver.engine.square_root.forward import run_root_forward
from lagfilter.solver.engine.square_root.nudging import nudged_gaussian
from lagfilter.solver.jit import Floats
from lagfilter.solver.plan.long_steps import Care
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.plan.planner import Chunk, Planner
from lagfilter.solver.tasks.passes import planned, runs_apart
from lagfilter.solver.tasks.rounding import UNKNOWN_ERROR


class Span(NamedTuple):
    """Where a chunk begins and ends."""

    before: Boundary
    stop: float


class _Run(NamedTuple):
    outputs: list[tuple[Chunk, Floats]]  # the last chunk first
    law: Smoothed  # for the first Gaussian
    totals: Floats  # of the last


def smooth_by_roots(
    planner: Planner, gaussian: Gaussian, spans: list[Span], later: Adjoint | None, pause: Callable[[], None]
) -> tuple[list[tuple[Chunk, Floats]], Adjoint, float]:
    """Smooth the chunks that begin with `gaussian`, given what `later` data say about their last Gaussian.

    Returns each chunk with its output, the last first; the adjoint for `gaussian`; and the error that
    rounding leaves. `pause` is called between chunks.
    """
    start = factored(gaussian)
    run = _smooth(planner, start, spans, later, Care.ROOTS, pause)
    try:
        other = _smooth(planner, nudged_gaussian(gaussian, run.totals), spans, later, Care.NUDGED, pause)
        error = max(
            runs_apart(chunk.program, output, again, run.totals, other.totals)
            for (chunk, output), (_, again) in zip(run.outputs, other.outputs, strict=True)
        )
    except (Overflow, Contradiction):
        error = UNKNOWN_ERROR
    return run.outputs, to_adjoint(start, run.law), min(error, UNKNOWN_ERROR)


def _smooth(
    planner: Planner,
    gaussian: Factored,
    spans: list[Span],
    later: Adjoint | None,
    care: Care,
    pause: Callable[[], None],
) -> _Run:
    """Run the chunks forwards, and then backwards.

    A chunk's record takes O(N) for each rotated column, so each is made again when needed and then dropped.
    """
    gaussians = [gaussian]
    for span in spans[:-1]:
        # Recorded, like the second run of this chunk, so that both end with the same factor.
        gaussians.append(
            run_root_forward(gaussians[-1], planned(planner, *span, care).program, recorded=True).gaussian
        )
        pause()
    outputs, law, totals = [], None, None
    for span, start in zip(reversed(spans), reversed(gaussians), strict=True):
        chunk = planned(planner, *span, care)
        done = run_root_forward(start, chunk.program, recorded=True)
        totals = done.gaussian.totals if totals is None else totals
        law = run_root_backward(done, law or from_adjoint(done.gaussian, later))
        outputs.append((chunk, done.output))
        pause()
    assert law is not None
    assert totals is not None
    return _Run(outputs, law, totals)
