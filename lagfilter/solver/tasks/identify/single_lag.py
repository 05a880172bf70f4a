"""The single lag with dead time that tuning rules ask for, when the best model is not one.

A single lag fitted to the readings would let its disturbance take up what it cannot follow, and can then be
several times off in gain. So it is fitted to the best model's own response, to the log's inputs from rest.
"""

from dataclasses import replace

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.identify import starts
from lagfilter.solver.tasks.identify.candidates import DEAD, FORMS, Candidate
from lagfilter.solver.tasks.identify.likelihood import FINE, Fit, Likelihood
from lagfilter.solver.tasks.identify.plant_log import PlantLogs
from lagfilter.solver.tasks.identify.quantities import (
    Key,
    Measured,
    Point,
    solved,
    spread_of,
    values_at,
)

_MOST_ROWS = 4000


def reduced(likelihood: Likelihood, best: Fit, points: list[Point]) -> tuple[Candidate, dict[Key, Measured]]:
    """The single lag for each input that acts. Its errors come from the best fit's `nearby` points."""
    logs = likelihood.logs.thinned(_MOST_ROWS)
    thinned = Likelihood(logs, likelihood.dead_times, likelihood.pulse)

    def response_of(point: Point) -> Likelihood:
        runs = []
        for run, log in enumerate(logs.runs):
            _, columns = thinned.columns(best.candidate._replace(start="rest"), point.shape, run)
            runs.append(replace(log, readings=point.coefficients @ np.array([*columns.values()])))
        return Likelihood(PlantLogs(runs), likelihood.dead_times, likelihood.pulse)

    forms = tuple("none" if form == "none" else "one_lag" for form in best.candidate.forms)
    candidate, shape = Candidate(forms, "none", "rest"), best.shape
    centre, *others = points
    target = response_of(centre)
    for index, form in enumerate(best.candidate.forms):
        shapes = [*starts.traded(shape, index, FORMS[form], FORMS["one_lag"])]
        shapes += starts.scanned(shape, index, FORMS["one_lag"], [shape[index, DEAD]], logs.span)
        shape = target.likeliest(candidate, shapes)
    shape = target.climb(candidate, shape, *FINE).shape
    entries, residuals = tuple(np.array(candidate.free(logs)).T), target.residuals(candidate, shape)
    low, high = candidate.bounds(logs, likelihood.dead_times)
    inverse = np.linalg.pinv(target.slopes(candidate, shape), 1e-6)

    def values(own: Likelihood) -> dict[Key, float]:
        moved: Floats = shape.copy()
        moved[entries] -= inverse @ (own.residuals(candidate, shape) - residuals)  # a Gauss–Newton step
        # On a bound, the step may be vast. A little room beyond it keeps the usual small steps whole.
        return values_at(own, candidate, solved(own, candidate, np.clip(moved, low - 1, high + 1))[0])

    return candidate, spread_of(values(target), [values(response_of(point)) for point in others])
