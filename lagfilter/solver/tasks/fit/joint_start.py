"""Where a fit with a delay and with parameters per run begins.

That fit searches the shared parameters and each run's own in turns. But at a wrong delay a gain fits to about
zero, and at a gain of zero every delay is as good, so neither turn finds the way out. Here both kinds are
searched at once, on a few of the runs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.fit.climb import FAIR, climb
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak, Series
from lagfilter.solver.tasks.fit.parameters import Parameter, by_name, smooth, starts_of
from lagfilter.solver.tasks.fit.resolution import row_spacing
from lagfilter.solver.tasks.fit.search import HIGHER, Search
from lagfilter.solver.tasks.progress import Stages

_SEARCHED_ALONE, _JUDGES = 3, 8
"""How many runs propose a start, and on how many the proposals are compared. More runs add no work."""


class Start(NamedTuple):
    """Values for both kinds of parameter."""

    shared: Floats  # [S]
    own: Floats  # [P]: those of a typical run


def joint_start(
    series: Sequence[Series],
    shared: list[Parameter],
    own: Sequence[list[Parameter]],
    resolution: Resolution,
    sink: Sink,
) -> Start | None:
    """The best start that a run alone, or a few pooled, lead to. None if the user's is as good."""
    judges, stages, spacing = _spread(len(series), _JUDGES), Stages(sink), row_spacing(series)

    def likelihood(runs: list[int], free: list[Parameter], held: dict[str, float]) -> Likelihood:
        found = Likelihood([series[k] for k in runs], free, stages.next(0.05), lambda _: [held] * len(runs))
        found.resolution = resolution
        return found

    def searched(function: Likelihood, start: Floats) -> Peak:
        search = Search(function, spacing)
        search.run(start)
        return search.peaks[0]

    def proposed_by(runs: list[int]) -> Start:
        free = [*shared, *own[runs[0]]]
        return Start(*np.split(searched(likelihood(runs, free, {}), starts_of(free)).values, [len(shared)]))

    def height(start: Start, run: int) -> float:
        alone = likelihood([run], own[run], by_name(shared, start.shared))
        values = max(starts_of(own[run]), start.own, key=alone)
        if any(each.is_delay for each in own[run]):
            return searched(alone, values).height
        return climb(alone, values, smooth(own[run]), FAIR).height

    groups = [[run] for run in _spread(len(series), _SEARCHED_ALONE)] + [judges] * (len(judges) > 1)
    starts = [Start(starts_of(shared), starts_of(own[0])), *map(proposed_by, groups)]
    totals = [sum(height(start, run) for run in judges) for start in starts]
    best = int(np.argmax(totals))
    return starts[best] if totals[best] > totals[0] + HIGHER else None


def _spread(count: int, most: int) -> list[int]:
    """Up to `most` of the numbers below `count`, evenly apart."""
    return [round(place) for place in np.linspace(0, count - 1, min(count, most))]
