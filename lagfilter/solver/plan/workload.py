"""The work of one step of a model, and of one row of a reader."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.instructions import Instructions
from lagfilter.solver.plan.nonlinear_sensor import NonlinearObserver
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.outputs import GridOutputs, TrackOutputs
from lagfilter.solver.plan.reader import Reader
from lagfilter.solver.plan.sensor_noise import SensorNoise
from lagfilter.solver.plan.work import Work

BLAS_STATES = 8
"""From this many states on, the engine appends a node by BLAS."""
_READING_PASSES, _APPEND_PASSES = 20, 8
"""Besides their products, a reading and a new value take so many passes over a row of the covariance."""
_OUTPUT_WORK = 10
"""An output costs about this many multiply-adds for each entry of its covariance."""
_NODE_MATRICES = 4
"""The square matrices that a continuous model's step plans: those of its `Flow`."""
_BLOCK_PRODUCTS = 5000
"""A Volterra value is solved for along with its block, in so many multiply-adds for each value held."""
_TABLE_LENGTH = 5
"""Looking a time up in a table counts as so many operations of an expression."""
_WEIGHING_CALLS = 12
"""The rounds of Python that it takes to weigh a delay or a window on the knots."""


class Scale(NamedTuple):
    """The sizes that the work of a run's steps and rows depends on."""

    step: float | None
    held: float  # the values in the Gaussian, on average; 0 for a draw, which has no covariance
    square: float  # the average of their square
    path: float  # the nodes that a Volterra integral spans, on average
    integrals: dict[int, float]  # see `integral_lengths`


def step_work(system: System, code: Instructions | None, scale: Scale, own_share: float) -> Work:
    """That of appending one node. `own_share` of a continuous model's steps need a recipe of their own.

    `code` is that of nonlinear dynamics. The `calls` are those of a whole chunk, however many its nodes.
    """
    size, work = system.size, Work(operations=1, calls=30)
    equations = [system.dynamics] if system.kind == "discrete" else system.integrated
    width, columns = sum(equation.rows for equation in equations), 0.0
    if code is not None:
        columns = _add_nonlinear(work, code, scale, stepped=system.kind == "delay")
    elif system.kind == "discrete":
        columns = _add_signal(work, system.dynamics, size, scale)
    else:
        if system.kind == "volterra":
            _add_volterra(work, system.dynamics, scale)
            equations = equations[1:]
        columns = _add_continuous(work, equations, size, scale, own_share) if equations else 0.0
    products = width * columns * scale.held
    work.blas += products * (width >= BLAS_STATES)
    work.loops += products * (width < BLAS_STATES) + width * (_APPEND_PASSES * scale.held + width * columns)
    return work


def row_work(reader: Reader, size: int, scale: Scale) -> Work:
    """That of one of a reader's rows, for a model of this `size`. The `calls` are those of a whole chunk."""
    count = len(reader.lookups)
    work = Work(operations=1, searches=count, calls=4 + 2 * count)
    if isinstance(reader, TrackOutputs):
        work.operations = work.reads = count
        work.numbers, work.loops = count * size * (1 + size), count * _OUTPUT_WORK * size**2
    elif isinstance(reader, GridOutputs):
        work.reads, work.numbers = count + reader.entries / size, reader.entries**2
        work.loops = _OUTPUT_WORK * reader.entries**2
    elif isinstance(reader, SensorNoise):
        work.numbers, work.loops = reader.width * (reader.width + size), reader.width**2 * scale.held
    elif isinstance(reader, Observer):
        equation, columns = reader.sensor.equation, float(reader.sensor.equation.rows)
        if isinstance(reader, NonlinearObserver):
            columns = _add_nonlinear(work, reader.code, scale, stepped=False)
        elif reader.sensor.mode == "sampled":
            columns = _add_signal(work, equation, size, scale)
        elif reader.sensor.mode == "volterra":
            _add_volterra(work, equation, scale)
        work.readings += equation.rows
        work.blas += equation.rows * scale.square
        work.loops += equation.rows * ((_READING_PASSES + columns) * scale.held + equation.rows * columns)
    return work


def _add_signal(work: Work, equation: LinearEquation, size: int, scale: Scale) -> float:
    """Add the work of reading an equation's terms at one time. Returns the columns that it reads."""
    columns = 0.0
    for term in equation.terms:
        knots = 1.0
        if term.window:
            knots = 3 + (term.farthest - term.nearest) / (scale.step or 1.0)
            work.weighings += knots / 2
            work.calls += _WEIGHING_CALLS
        if term.window or not term.matrix.constant:
            work.numbers += knots * equation.rows * size * (1 + 3 * term.window)
        work.formulas += knots * _length(scale, [term.matrix, term.varying])
        columns += knots * size
    work.reads += len(equation.terms)
    work.calls += len(equation.terms)
    work.formulas += _length(scale, [equation.intensity, equation.gain])
    _add_forcing(work, equation, scale, 1)
    return columns


def _add_continuous(
    work: Work, equations: list[LinearEquation], size: int, scale: Scale, own_share: float
) -> float:
    """Add the work of one step of the dynamics and continuous sensors. Returns the columns that it reads."""
    width = sum(equation.rows for equation in equations)
    recipe, columns = Work(flows=1, flow_cubes=width**3, numbers=_NODE_MATRICES * width**2), float(width)
    for equation in equations:
        for term in equation.terms:
            knots = 1.0
            if term.farthest:
                knots = 3 + term.window * (term.farthest - term.nearest) / (scale.step or 1.0)
                recipe.weighings += knots + 2
                recipe.numbers += knots * width * (size + width)
                work.reads += 1
                work.calls += 1 + _WEIGHING_CALLS * (own_share > 0.01)
                columns += (knots - 1) * size
            recipe.numbers += equation.rows * size
            recipe.formulas += (4 * knots if term.window else 1) * _length(scale, [term.matrix, term.varying])
        recipe.formulas += _length(scale, [equation.intensity, equation.gain])
        _add_forcing(work, equation, scale, 2)
    work.add(recipe, own_share)
    work.reads += 1
    work.searches += 2
    return columns


def _add_volterra(work: Work, equation: LinearEquation, scale: Scale) -> None:
    """Add the work of integrating an equation's kernels over the whole path, up to one time."""
    kernels = [term.matrix for term in equation.terms + equation.input_terms]
    for kernel in filter(None, [*kernels, equation.offset, equation.gain]):
        work.cells += scale.path * kernel.shape[0] * kernel.shape[1]
        # A kernel of the lag alone is integrated once, and slid along.
        work.formulas += scale.path * _length(scale, [kernel]) * (0.1 if kernel.steady else 4)
        work.calls += _WEIGHING_CALLS
    work.blas += equation.rows * (3 * scale.square + _BLOCK_PRODUCTS * scale.held)
    work.numbers += 4 * equation.rows * scale.held


def _add_nonlinear(work: Work, code: Instructions, scale: Scale, *, stepped: bool) -> float:
    """Add the work of planning and linearising an equation once. Returns the columns that it reads."""
    equation, evaluations = code.equation, 2 if stepped else 1
    # Between knots, a value is read from the two or three around it.
    spread = [
        1 if each.lags is None else len(each.lags) for each in code.reads if stepped or each.lags is not None
    ]
    weighed = sum(spread[equation.rows :] if stepped else spread)
    columns = code.read_count + weighed * evaluations
    work.linearisations += evaluations
    work.instructions += evaluations * (len(code.code) + columns) * (1 + equation.rows)
    work.reads += columns
    work.weighings += weighed * (3 if stepped else 1)
    work.numbers += columns * (equation.rows + 2 * evaluations) + evaluations * code.known_count
    work.searches += evaluations * (code.known_count + len(equation.input_reads))
    work.formulas += evaluations * _length(scale, code.parts.coefficients)
    work.calls += (
        10 + columns / 4 + evaluations * code.known_count + stepped * _WEIGHING_CALLS * len(equation.terms)
    )
    work.flows += stepped
    work.flow_cubes += stepped * equation.rows**3
    return columns


def _add_forcing(work: Work, equation: LinearEquation, scale: Scale, evaluations: int) -> None:
    """Add the work of evaluating the offset and the inputs' terms so many times."""
    for term in equation.input_terms:
        work.searches += evaluations
        work.numbers += evaluations * equation.rows * term.matrix.shape[1]
        work.formulas += evaluations * _length(scale, [term.matrix, term.varying])
        work.calls += evaluations
    work.formulas += evaluations * _length(scale, [equation.offset])


def _length(scale: Scale, coefficients: Iterable[Coefficient | None]) -> float:
    """How many operations it takes to evaluate these at one time."""
    varying = [each for each in coefficients if each is not None and not each.constant]
    programs = [formula.expression.program for each in varying for formula in each.formulas]
    length = sum(map(len, programs)) + _TABLE_LENGTH * sum(len(each.fixed) > 1 for each in varying)
    if scale.integrals:
        return length + sum(scale.integrals.get(id(item), 0.0) for program in programs for item in program)
    return length


def integral_lengths(problem: Problem) -> dict[int, float]:
    """How many operations each integral of inputs counts as, by the id of its operation in a formula."""
    if not (integrals := problem.system.scope.integrals):
        return {}
    series = [each.times for each in problem.inputs.values() if len(each.times) > 1]
    rate = max((len(times) / (np.ptp(times) or np.inf) for times in series), default=0.0)
    return {id(each.operation): each.length(rate) for each in integrals}
