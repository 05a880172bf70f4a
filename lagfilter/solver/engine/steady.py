"""The steady state: when a program repeats and leaves the covariance as it found it, only means are left.

Any pattern that repeats from chunk to chunk qualifies, several rates and regular gaps included. A step then
costs O(N). Anything else, a missing value or a changed coefficient, runs in full from the same Gaussian.
"""

import math
from dataclasses import replace

import numpy as np

from lagfilter.solver.engine.condition import LOG_TWO_PI
from lagfilter.solver.engine.forward import Pass, run_forward
from lagfilter.solver.engine.gaussian import LOG_LIKELIHOOD, Gaussian, read
from lagfilter.solver.engine.lanes import add_scaled, aligned_zeros
from lagfilter.solver.engine.observe import INNOVATIONS, SCORES
from lagfilter.solver.engine.program import (
    APPEND,
    DATA,
    FIRST_ID,
    FIRST_TERM,
    GATE,
    KIND,
    LAST_TERM,
    MATRIX,
    NONE,
    OBSERVE,
    ROWS,
    TARGET,
    WIDTH,
    Program,
    gather,
    same_structure,
)
from lagfilter.solver.engine.rows import decorrelate
from lagfilter.solver.engine.tape import PRECISION, READINGS, Tape
from lagfilter.solver.jit import Floats, Ints, kernel

SETTLED = 2e-13
"""How far a whole chunk may move the covariance, relative to the deviations. It is close to rounding."""
_SAME_MATRICES = 1e-12
"""Two programs' matrices count as equal within this relative difference, which allows for rounding."""


class SteadyRunner:
    """Runs consecutive programs, reusing the last full pass's gains whenever they still hold."""

    def __init__(self) -> None:
        self._last: Pass | None = None
        self._settled = False

    def __call__(self, gaussian: Gaussian, program: Program) -> Pass:
        """As `run_forward`. `gaussian` must be the one that the previous call ended with."""
        last = self._last
        repeats = last is not None and _same_covariances(last.program, program)
        if last is not None and repeats and self._settled and (done := _reuse(last, gaussian, program)):
            return done
        self._last = run_forward(gaussian, program, gains=repeats)
        self._settled = repeats and _unmoved(gaussian, self._last)
        return self._last


def _same_covariances(a: Program, b: Program) -> bool:
    """Whether the two programs change a covariance in the same way, whatever their data's values."""
    return (
        same_structure(a.structure, b.structure)
        and np.array_equal(np.isnan(a.data), np.isnan(b.data))
        and bool((b.structure.operations[:, GATE] == NONE).all())
        and np.allclose(a.pool, b.pool, rtol=_SAME_MATRICES, atol=0)
    )


def _unmoved(before: Gaussian, done: Pass) -> bool:
    """Whether the pass left the covariance as it was `before`, and its gains can be used again."""
    after, notes = done.gaussian, done.tape.notes
    if len(before.factor) or before.covariance.shape != after.covariance.shape:
        return False
    if not notes[: done.tape.starts[READINGS, -1], PRECISION].all():
        return False  # a reading of something already known has to be checked against it
    deviations = np.sqrt(np.abs(after.covariance.diagonal()))
    return bool(
        (np.abs(after.covariance - before.covariance) <= SETTLED * np.outer(deviations, deviations)).all()
    )


def _reuse(full: Pass, gaussian: Gaussian, program: Program) -> Pass | None:
    """Run only the means, with the gains of the `full` pass.

    Returns None if a mean overflowed, so that a full pass can find the operation at fault.
    """
    structure, rows = program.structure, program.structure.most_rows
    mean = aligned_zeros(1, full.tape.gains.shape[1])[0]
    mean[: len(gaussian.mean)] = gaussian.mean
    output, report, totals = full.output.copy(), full.report.copy(), gaussian.totals.copy()
    H, support = np.empty((rows, structure.most_columns)), np.empty(structure.most_columns, np.int64)
    totals[LOG_LIKELIHOOD] += _means(
        mean,
        program,
        full.tape,
        output,
        report,
        H,
        support,
        np.empty((rows, rows)),
        np.empty(rows),
    )
    if not np.isfinite(mean).all():
        return None
    after = gaussian._replace(mean=mean[structure.slots[structure.kept]], totals=totals)
    return replace(full, program=program, gaussian=after, output=output, report=report)


@kernel(flushes=True)
def _means(
    mean: Floats,
    program: Program,
    tape: Tape,
    output: Floats,
    report: Floats,
    H: Floats,
    support: Ints,
    R: Floats,
    y: Floats,
) -> float:
    """Move `mean` [N] through the program with the taped gains. Returns the readings' log-likelihood."""
    likelihood, taped = 0.0, 0
    for k in range(len(program.structure.operations)):
        operation = program.structure.operations[k]
        rows, at, target = operation[ROWS], operation[DATA], operation[TARGET]
        if operation[KIND] == APPEND:
            for i in range(rows):
                known = 0.0 if at == NONE else program.data[at + i]
                mean[program.structure.slots[operation[TARGET] + i]] = known + _applied(program, k, i, mean)
            continue
        count = gather(program, k, H, support)
        if operation[KIND] == OBSERVE:
            for i in range(rows):
                report[INNOVATIONS, at + i] = program.data[at + i] - read(H[i], support, count, mean)
            report[SCORES, at] = 0.0
            for i in range(decorrelate(program, k, count, H, R, y)):
                v, precision = y[i] - read(H[i], support, count, mean), tape.notes[taped, PRECISION]
                add_scaled(mean, v, tape.gains[taped], len(mean))
                report[SCORES, at] += v * v * precision
                likelihood -= 0.5 * (LOG_TWO_PI - math.log(precision) + v * v * precision)
                taped += 1
        else:
            for i in range(count):
                output[target + i] = mean[support[i]]
    return likelihood


@kernel(inline=True)
def _applied(program: Program, k: int, i: int, mean: Floats) -> float:
    """Row i of operation k on the mean. Gathering a wide operation for one use would cost more than this."""
    total = 0.0
    for term in program.structure.terms[
        program.structure.operations[k, FIRST_TERM] : program.structure.operations[k, LAST_TERM]
    ]:
        first, weights = term[FIRST_ID], term[MATRIX] + i * term[WIDTH]
        for column in range(term[WIDTH]):
            if program.structure.used[term[MATRIX] + column]:
                total += program.pool[weights + column] * mean[program.structure.slots[first + column]]
    return total
