"""Which parameters can trade off with a delay. A plant of several sensors often falls into separate parts."""

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.likelihood import Likelihood
from lagfilter.solver.tasks.fit.parameters import smooth
from lagfilter.solver.tasks.fit.sensitivity import Predictions, difference

_NEGLIGIBLE = 1e-7
"""A sensor is unaffected if it has less than this share of a change in the predictions: that is rounding."""


def unrelated(likelihood: Likelihood, values: Floats, index: int) -> set[int]:
    """The parameters that affect no sensor which parameter `index` does, directly or through others.

    One that has no effect at `values` may have some elsewhere, so it counts as related to all.
    """
    parameters, sensors = likelihood.parameters, likelihood.series[0].request.model.sensors
    if len(sensors) < 2 or parameters[index].stride or not (trial := likelihood.trial(values)):
        return set()
    here = Predictions(trial)
    if not (reached := _affected(likelihood, here, index)):
        return set()
    affected = {other: _affected(likelihood, here, other) for other in smooth(parameters)}
    while joining := [each for each in affected.values() if each & reached and each - reached]:
        reached = reached.union(*joining)
    return {other for other, each in affected.items() if each and not each & reached}


def _affected(likelihood: Likelihood, here: Predictions, index: int) -> set[str]:
    """The sensors whose predictions the parameter changes."""
    if (found := difference(likelihood, here, index)) is None:
        return set()
    least = _NEGLIGIBLE * np.linalg.norm(found.change)
    return {name for name, part in here.by_sensor(found.change) if np.abs(part).max(initial=0.0) > least}
