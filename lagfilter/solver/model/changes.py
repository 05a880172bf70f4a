"""What all of a model's expressions do over a span of time, taken together."""

from functools import lru_cache

import numpy as np

from lagfilter.solver.model.features import RESOLVABLE, Source
from lagfilter.solver.model.survey import Survey

_USUAL_SHARE = 0.25
"""A rate of change that lasts for this share of a run sets the grid's step, because equal steps are cheaper
than extra nodes placed one by one."""


def surveys_of(sources: tuple[Source, ...], since: float, until: float, rounding: float) -> list[Survey]:
    """A survey of each source, and then one more whose stretches are the gaps between all their breaks.

    The last is needed because two breaks close together make a short pulse, like the edges of a box, even if
    every expression is constant between them.
    """
    surveys = [each.survey(since, until) for each in sources]
    breaks = np.sort(np.concatenate([np.empty(0), *(each.breaks for each in surveys)]))
    if not len(breaks):
        return [*surveys, Survey(*np.empty((4, 0)))]
    edges = np.union1d(breaks, [0.0, until] if since <= 0 else [until])
    apart = np.diff(edges) > RESOLVABLE * rounding
    starts, ends = edges[:-1][apart], edges[1:][apart]
    return [*surveys, Survey(starts, ends, 2 / (ends - starts), breaks)]


@lru_cache(maxsize=256)
def usual_rate(sources: tuple[Source, ...], end: float, rounding: float) -> float:
    """How fast the fastest expression changes for much of the time from the start to `end`."""
    fastest = 0.0
    for starts, ends, rates, _ in surveys_of(sources, -np.inf, end, rounding):
        if len(rates):
            order = np.argsort(-rates)
            lasting = np.cumsum((ends.clip(0, end) - starts.clip(0, end))[order]) > _USUAL_SHARE * end
            fastest = max(fastest, float(rates[order][lasting].max(initial=0.0)))
    return fastest
