"""The models that compete, and the numbers that shape them.

Each input acts through gain (1 + lead s) e^(−dead s) / (1 + a s + b s²), or through an integrator with the
lag `a`. The disturbance is white noise plus a process with such a denominator. A *shape* holds all that the
likelihood is not linear in. It has the same layout for every candidate, so one candidate can start another.
"""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.identify.plant_log import Drive, PlantLogs

DEAD, LAG, RATIO, BEFORE = range(4)
"""A shape [inputs + 1, 4] has a row for each input: its dead time, log a, log(b / a²), and its value before
the log. A ratio b / a² of 1/4 is two equal lags, and a higher one oscillates."""
SHARE = DEAD
"""The last row is the disturbance's. In place of a dead time it has an angle, whose squared sine is its
share of the noise over one row spacing."""
EQUAL_LAGS = math.log(1 / 4)
_LEAST_RATIO, _MOST_RATIO = math.log(1e-4), math.log(1 / (4 * 0.01**2))
LEAST_LAG, _MOST_SPANS = 0.02, 10
"""A lag below the first, in row spacings, has no effect; one of so many spans is an integrator."""
FAR_BEFORE = 2.0
"""An input's value before the log is within so many of its ranges of its first."""
_DISTURBANCE_PENALTY = 4.0
"""For each of its parameters. It is below the plant's: too plain a disturbance makes errors too small."""


class Form(NamedTuple):
    """How an input acts."""

    lags: int
    oscillates: bool = False
    has_zero: bool = False
    integrates: bool = False

    @property
    def parameters(self) -> int:
        """With its gain and dead time. `none` has no lag, does not integrate, and has neither."""
        return 2 + self.lags + self.has_zero if self.lags or self.integrates else 0


FORMS = {
    "none": Form(0),
    "one_lag": Form(1),
    "integrator": Form(0, integrates=True),
    "two_lags": Form(2),
    "oscillating": Form(2, oscillates=True),
    "integrator_lag": Form(1, integrates=True),
    "two_lags_zero": Form(2, has_zero=True),
    "oscillating_zero": Form(2, oscillates=True, has_zero=True),
}
DISTURBANCES = {"none": 0, "drift": 1, "first_order": 2, "second_order": 3}
"""How many numbers of the shape's last row each one uses."""


class Candidate(NamedTuple):
    """`start` says how the log finds the plant.

    At `rest` it is steady under each input's `before` or first value, and if `off`, under zero. After a
    `step` it is steady under other values. If it is `running`, its state is unknown too.
    """

    forms: tuple[str, ...]  # by input
    disturbance: str
    start: str

    def with_form(self, index: int, form: str) -> "Candidate":
        """The same, but for the form of one input."""
        return self._replace(forms=(*self.forms[:index], form, *self.forms[index + 1 :]))

    def free(self, logs: PlantLogs) -> list[tuple[int, int]]:
        """The entries of a shape that it uses."""
        # Values before the log would be each run's own, and a shape is shared.
        entries, open_start = [], self.start in ("step", "running") and len(logs.runs) == 1
        for index, (name, drive) in enumerate(zip(self.forms, logs.first.drives, strict=True)):
            if FORMS[name].parameters:
                entries += [(index, field) for field in range(1 + FORMS[name].lags)]
                entries += [(index, BEFORE)] * (open_start and not drive.past_known)
        return entries + [(len(self.forms), field) for field in range(DISTURBANCES[self.disturbance])]

    def before(self, drive: Drive, row: Floats) -> float:
        """An input's scaled value before the log, given its row of a shape."""
        if self.start == "rest" or drive.past_known:
            return 0.0
        return -drive.level / drive.size if self.start == "off" else float(row[BEFORE])

    def parameters(self, logs: PlantLogs) -> int:
        """How many numbers are fitted: those, the gains and leads, the noise, and each run's own."""
        linear = sum(bool(FORMS[name].parameters) + FORMS[name].has_zero for name in self.forms)
        return len(self.free(logs)) + linear + 1 + len(logs.runs) * self._own_parameters()

    def parameters_of_a_run(self, logs: PlantLogs) -> int:
        """The same, without those of the other runs."""
        return self.parameters(logs) - (len(logs.runs) - 1) * self._own_parameters()

    def _own_parameters(self) -> int:
        """A run's baseline, the balance of its integrators, and its start."""
        forms = [FORMS[name] for name in self.forms]
        return (
            1
            + any(form.integrates for form in forms)
            + sum(form.lags for form in forms) * (self.start == "running")
        )

    def penalty(self, logs: PlantLogs) -> float:
        """Added to −2 log-likelihood, this gives its score: Schwarz's criterion, but for the disturbance.

        To oscillate counts as half a parameter, so that equal lags are preferred if they do nearly as well.
        Those of the start count twice, since they can also take up a misfit, and bend the gain in doing so.
        Those that further runs repeat count as in AIC, or many runs would rule out a form that has them.
        """
        own, one = DISTURBANCES[self.disturbance], self.parameters_of_a_run(logs)
        others = one - own + sum(FORMS[name].oscillates for name in self.forms) / 2
        others += one - self._replace(start="rest").parameters_of_a_run(logs) + (self.start == "off")
        each = max(math.log(logs.count), _DISTURBANCE_PENALTY)
        return _DISTURBANCE_PENALTY * own + each * others + 2 * (self.parameters(logs) - one)

    def bounds(self, logs: PlantLogs, dead_times: list[tuple[float, float]]) -> Floats:
        """The least and the greatest shape, [2, inputs + 1, 4]."""
        lags, rows = (math.log(LEAST_LAG), math.log(_MOST_SPANS * logs.span)), []
        for name, dead in zip(self.forms, dead_times, strict=True):
            ratios = (EQUAL_LAGS, _MOST_RATIO) if FORMS[name].oscillates else (_LEAST_RATIO, EQUAL_LAGS)
            rows.append([dead, lags, ratios, (-FAR_BEFORE, FAR_BEFORE)])
        # A little white noise is always left, so that two readings at one time may differ.
        rows.append([(0.0, math.pi / 2 - 1e-3), lags, (_LEAST_RATIO, _MOST_RATIO), (0.0, 0.0)])
        return np.moveaxis(np.array(rows), -1, 0)


def denominator(row: Floats, lags: int) -> tuple[float, float]:
    """a and b, from a row of a shape."""
    a = math.exp(row[LAG])
    return a, a * a * math.exp(row[RATIO]) if lags == 2 else 0.0


def time_constants(a: float, b: float) -> tuple[float, float]:
    """The longer and the shorter. Both are √b if they oscillate."""
    if 4 * b >= a * a:
        return math.sqrt(b), math.sqrt(b)
    longer = a / 2 + math.sqrt(a * a / 4 - b)
    return longer, b / longer
