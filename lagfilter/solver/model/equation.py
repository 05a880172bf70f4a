"""The right-hand side of the dynamics or of a sensor: terms, an offset and noise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.coefficient import Coefficient, When
from lagfilter.solver.model.covariance import as_covariance, require_covariance
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.nonlinear_parts import NonlinearParts
from lagfilter.solver.model.scope import EARLIER, KERNEL, NOW, Scope
from lagfilter.solver.spec import model as spec
from lagfilter.solver.spec.graph import Node


@dataclass(frozen=True)
class LinearTerm:
    """matrix × (the state or an input) from `nearest` to `farthest` ago.

    That is a window if `window` is set, a varying delay if `varying` is, and otherwise one fixed delay.
    """

    where: str
    matrix: Coefficient
    nearest: float = 0.0
    farthest: float = 0.0
    window: bool = False
    varying: Coefficient | None = None
    input: str | None = None

    def delay(self, t: When) -> When:
        """The delay at times t: one number if it is fixed. Refuses a varying one outside 0 to max_delay."""
        if self.varying is None:
            return self.farthest
        delays = self.varying.scalar(t)
        slack = 1e-12 * self.farthest
        if (outside := (delays < -slack) | (delays > self.farthest + slack)).any():
            first = outside.argmax()
            got = f"{delays.flat[first]:g} at t = {np.ravel(t)[first]:g}"
            detail = f"Expected a delay from 0 to max_delay ({self.farthest:g}), got {got}."
            raise refuse(self.varying.where, f"{detail} Change the expression or raise max_delay.")
        return np.clip(delays, 0.0, self.farthest)


class GraphRead(NamedTuple):
    """A place where equations read a state or an input, linearly or not."""

    term: LinearTerm  # says when, and which input if any; its matrix means nothing
    lags: tuple[Node, ...]  # as written: none for now, a delay, or a window's two ends


@dataclass(frozen=True, eq=False)
class LinearEquation:
    """The sum of state terms, input terms, an offset and noise of intensity G Q Gᵀ, with `rows` rows."""

    rows: int
    terms: tuple[LinearTerm, ...]  # of the state
    input_terms: tuple[LinearTerm, ...]
    offset: Coefficient | None
    intensity: Coefficient  # Q
    gain: Coefficient | None  # G
    graph_reads: tuple[GraphRead, ...] = ()
    nonlinear: NonlinearParts | None = None

    @cached_property
    def input_reads(self) -> tuple[LinearTerm, ...]:
        """When it reads which input: in terms, and in any other way that equations can."""
        return (*self.input_terms, *(read.term for read in self.graph_reads if read.term.input))

    def coefficients(self) -> Iterator[Coefficient]:
        """Every coefficient in the equation, varying delays included."""
        for term in self.terms + self.input_terms:
            yield from filter(None, (term.matrix, term.varying))
        yield from filter(None, (self.offset, self.intensity, self.gain))
        yield from self.nonlinear.coefficients if self.nonlinear else ()

    @cached_property
    def memory(self) -> float:
        """How far back it reads the state."""
        return max((term.farthest for term in self.terms), default=0.0)

    @property
    def forced(self) -> bool:
        """Whether it has a known part: an offset or an input."""
        return bool(self.input_terms) or self.offset is not None

    @property
    def forcing_is_held(self) -> bool:
        """Whether that part changes only when a table does, or an input at a fixed delay."""
        moving = any(term.matrix.formulas or term.varying for term in self.input_terms)
        return not (moving or (self.offset and self.offset.formulas))

    def silenced(self) -> "LinearEquation":
        """An equation with as many rows, but with no terms, offset or noise."""
        return LinearEquation(
            self.rows, (), (), None, Coefficient("", np.zeros((1, self.rows, self.rows))), None
        )

    def noise_intensity(self, t: When) -> Floats:
        """Q [..., k, k] at times t. One with formulas or inputs is checked on each call."""
        intensity = self.intensity.at(t)
        if self.intensity.formulas or self.intensity.reads_inputs:
            return require_covariance(intensity, self.intensity.where, t)
        return intensity

    def noise(self, t: When) -> Floats:
        """G Q Gᵀ [..., rows, rows] at times t."""
        intensity = self.noise_intensity(t)
        if self.gain is None:
            return intensity
        gain = self.gain.at(t)
        return np.asarray(gain @ intensity @ gain.swapaxes(-1, -2))

    def forcing(self, inputs: Mapping[str, HeldInput], t: Floats, s: Floats | None = None) -> Floats:
        """The offset and the inputs' terms, [..., rows]. A Volterra kernel reads its inputs at s."""
        read_at = t if s is None else s
        total = np.zeros((*(t.shape if s is None else np.broadcast_shapes(t.shape, s.shape)), self.rows))
        if self.offset is not None:
            total += self.offset.vector(t, s)
        for term in self.input_terms:
            values = inputs[term.input or ""].at(read_at - term.delay(read_at), read_at)
            matrix = term.matrix.at(t, s)
            plain = matrix.ndim == values.ndim == 2
            total += values.dot(matrix.T) if plain else np.einsum("...ij,...j->...i", matrix, values)
        return total


def read_equation(
    written: spec.Equation, where: str, scope: Scope, rows: int | None, states: int, *, volterra: bool
) -> LinearEquation:
    """Check the dynamics or a sensor as written, and turn it into coefficients.

    With `rows` None, as for a sensor, the first coefficient sets the number of channels.
    """
    variables = KERNEL if volterra else NOW
    terms = []
    for index, term in enumerate(written.terms):
        place = f"{where}/terms/{index}"
        terms.append(scope.part(place, term, partial(_read_term, term, place, scope, rows, states, volterra)))
        rows = terms[0].matrix.shape[0]
    offset = gain = None
    if written.offset is not None:
        place = f"{where}/offset"
        offset = scope.coefficient(written.offset, place, "vector", (rows, 1), variables, held_in_s=volterra)
        rows = offset.shape[0]
    if written.noise is None and written.noise_gain is None:
        raise refuse(f"{where}/noise", 'Expected `noise`, `noise_gain` or both. For none, give "noise": 0.')
    size = rows
    if written.noise_gain is not None:
        place = f"{where}/noise_gain"
        gain = scope.coefficient(
            written.noise_gain, place, "matrix", (rows, None), variables, held_in_s=volterra
        )
        rows, size = gain.shape
    noise = 1.0 if written.noise is None else written.noise
    place = f"{where}/noise"
    intensity = scope.part(place, noise, partial(_read_intensity, noise, place, scope, size, volterra))
    of_state = tuple(term for term in terms if term.input is None)
    of_inputs = tuple(term for term in terms if term.input is not None)
    return LinearEquation(rows or intensity.shape[0], of_state, of_inputs, offset, intensity, gain)


def _read_intensity(written: Any, where: str, scope: Scope, size: int | None, volterra: bool) -> Coefficient:
    intensity = scope.coefficient(written, where, "covariance", (size, size), EARLIER if volterra else NOW)
    return intensity if intensity.formulas else as_covariance(intensity)


def _read_term(
    term: spec.Term, where: str, scope: Scope, rows: int | None, states: int, volterra: bool
) -> LinearTerm:
    variables = KERNEL if volterra or term.window else NOW
    shape = (rows, None if term.input else states)
    matrix = scope.coefficient(term.matrix, f"{where}/matrix", "matrix", shape, variables, held_in_s=volterra)
    if term.window is not None:
        return LinearTerm(where, matrix, *_read_window(term, f"{where}/window", scope, volterra), window=True)
    if not term.delay and term.max_delay is None:
        return LinearTerm(where, matrix, input=term.input)
    delay = scope.coefficient(term.delay or 0.0, f"{where}/delay", "matrix", (1, 1))
    longest = None if term.max_delay is None else _length(term.max_delay, f"{where}/max_delay", scope)
    if delay.formulas and longest is None:
        raise refuse(f"{where}/max_delay", "A delay that uses `t` needs `max_delay`. Give its largest value.")
    delayed = delayed_term(where, matrix, delay, longest, scope)
    return delayed if term.input is None else replace(delayed, input=term.input)


def delayed_term(
    where: str, matrix: Coefficient, delay: Coefficient, longest: float | None, scope: Scope
) -> LinearTerm:
    """A term with its 1×1 `delay` checked. One that varies must come with its `longest` value."""
    if delay.formulas:
        assert longest is not None
        return LinearTerm(where, matrix, 0.0, longest, varying=delay)
    fixed = checked_length(float(delay.fixed[0, 0, 0]), delay.where, scope)
    if longest is not None and fixed > longest:
        raise refuse(
            delay.where, f"Expected at most max_delay ({longest:g}), got {fixed:g}. Raise max_delay."
        )
    if scope.axis.period is not None and fixed % scope.axis.period:
        scope.axis.require_whole(np.array(fixed), delay.where, lengths=True)
    return LinearTerm(where, matrix, fixed, fixed)


def _read_window(term: spec.Term, where: str, scope: Scope, volterra: bool) -> tuple[float, float]:
    if scope.axis.period is not None:
        raise refuse(where, "A discrete model has no windows. Write one delayed term for each period.")
    if volterra:
        raise refuse(where, "A Volterra kernel has no windows. Multiply it by step(lag - a) * step(b - lag).")
    for other in ("delay", "max_delay", "input"):
        if getattr(term, other) is not None:
            raise refuse(where, f"A term cannot have both `window` and `{other}`. Leave one out.")
    near, far = (_length(entry, f"{where}/{index}", scope) for index, entry in enumerate(term.window or ()))
    return checked_window(near, far, where, scope)


def checked_window(near: float, far: float, where: str, scope: Scope) -> tuple[float, float]:
    """A window's nearest and farthest lag, refused unless they are in the past and in order."""
    near, far = checked_length(near, where, scope), checked_length(far, where, scope)
    if near > far:
        raise refuse(where, f"Expected [a, b] with a at most b, got [{near:g}, {far:g}]. Swap them.")
    return near, far


def _length(entry: float | str, where: str, scope: Scope) -> float:
    return checked_length(scope.number(entry, where), where, scope)


def checked_length(length: float, where: str, scope: Scope) -> float:
    """A delay, refused unless it looks into the past."""
    if 0 <= length <= 1e19:
        return length
    # An expression such as "dead_time - 0.3" may miss zero by rounding.
    if not -1e-12 * max(map(abs, scope.parameters.values()), default=0.0) <= length < 0:
        raise refuse(where, f"Expected a delay from 0 to 1e19, got {length:g}. A delay looks into the past.")
    return 0.0
