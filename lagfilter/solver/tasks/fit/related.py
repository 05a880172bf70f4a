"""Which parameters can trade off with a delay. A plant of several sensors often falls into separate parts."""

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.likelihood import Likelihood
from lagfilter.solver.tasks.fit.sensitivity import Predictions, difference

_NEGLIGIBLE = 1e-7
"""A sensor is unaffected if it has less than this share of a change in the predictions: that is rounding."""


def related(likelihood: Likelihood, values: Floats, index: int, others: list[int]) -> list[int]:
    """Those of the `others` that affect a sensor which parameter `index` does, directly or through others.

    Any that has no effect at `values` may have one elsewhere, so it counts as related.
    """
    sensors = likelihood.series[0].request.model.sensors
    if len(sensors) < 2 or likelihood.parameters[index].stride or not (trial := likelihood.trial(values)):
        return others
    here = Predictions(trial)
    reached = _affected(likelihood, here, index)
    affected = {other: _affected(likelihood, here, other) for other in others} if reached else {}
    while joining := [each for each in affected.values() if each & reached and each - reached]:
        reached = reached.union(*joining)
    return [other for other in others if not affected.get(other) or affected[other] & reached]


def _affected(likelihood: Likelihood, here: Predictions, index: int) -> set[str]:
    """The sensors whose predictions the parameter changes."""
    if (found := difference(likelihood, here, index)) is None:
        return set()
    least = _NEGLIGIBLE * np.linalg.norm(found.change)
    return {name for name, part in here.by_sensor(found.change) if np.abs(part).max(initial=0.0) > least}
