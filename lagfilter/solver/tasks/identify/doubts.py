"""The warnings about an identified plant."""

import math
from collections.abc import Iterator, Mapping, Sequence

from lagfilter.solver.tasks.identify import kernels, starts
from lagfilter.solver.tasks.identify.candidates import DEAD, FORMS, Candidate
from lagfilter.solver.tasks.identify.likelihood import LEAST_NOISE, ROUGH, Fit, Likelihood
from lagfilter.solver.tasks.identify.plant_log import PlantLog
from lagfilter.solver.tasks.identify.quantities import Key, Measured

_MUCH = 10.0
"""A difference of scores that chance seldom makes."""
_VAGUE_GAIN = 0.3
"""A gain whose standard error is more than this share of it is hardly known."""
_OUTSIDE = 0.2
"""An input's value before the log is doubted if it is this share of its range beyond all that was logged."""


def doubted_past(candidate: Candidate, found: Mapping[Key, Measured], log: PlantLog) -> Iterator[str]:
    """Where the fit needs an input to have been far from anything in this run's log, or zero."""
    for index, drive in enumerate(log.drives):
        if candidate.start == "step" and (before := found.get(("before", index))):
            logged = [0.0, drive.level, *(drive.level + drive.size * drive.levels)]
            margin = _OUTSIDE * drive.size + 2 * (before.std_error or 0.0)
            if not min(logged) - margin <= before.value <= max(logged) + margin:
                yield (
                    f"The fit needs {drive.name!r} to have been {before.value:.3g} before the log, far from "
                    "any value in it. If it was not, that stands in for a drift or a nonlinearity, and the "
                    "gains are biased: give the input's `before`."
                )


def doubts_about(
    likelihood: Likelihood, fit: Fit, found: Mapping[Key, Measured], sensor: str
) -> Iterator[str]:
    """Those about the plant that all runs share."""
    log = likelihood.logs.first
    for index, (form, drive) in enumerate(zip(fit.candidate.forms, log.drives, strict=True)):
        if not drive.size:
            yield f"The input {drive.name!r} never moved, so the log cannot show what it does. Step it."
        elif form == "none":
            yield (
                f"The input {drive.name!r} explains nothing of {sensor!r}: a model without it does as "
                "well, so it has no gain or dead time. Check the columns, or move it further and for longer."
            )
        else:
            yield from _doubts_about_input(likelihood, fit, found, index)
    if not fit.converged:
        yield "The fit was still improving when it stopped. To go on, post fit.model with task `fit`."


def _doubts_about_input(
    likelihood: Likelihood, fit: Fit, found: Mapping[Key, Measured], index: int
) -> Iterator[str]:
    log, name = likelihood.logs.first, likelihood.logs.first.drives[index].name
    gain, dead, lag = found["gain", index], found["dead_time", index], found.get(("lag_1", index))
    if gain.std_error is None or gain.std_error > _VAGUE_GAIN * abs(gain.value):
        yield (
            f"The gain of {name!r} is hardly known: the log does not show where the output settles. Hold "
            "each move for longer, or make it larger."
        )
    elif lag is not None and lag.value > likelihood.logs.span * log.spacing / 2:
        yield (
            f"The lag of {name!r}, {lag.value:.3g}, is over half the log's length, so its gain is an "
            "extrapolation. Log for longer."
        )
    if lag is not None and lag.value < log.spacing / 4 and not FORMS[fit.candidate.forms[index]].integrates:
        yield (
            f"The plant answers {name!r} within one row, so its lag is not known, and its dead time only to "
            f"within the rows' spacing of {log.spacing:.3g}. Log faster."
        )
    if (better := _better_dead_time(likelihood, fit, index)) is not None:
        yield (
            f"A dead time of about {better:.3g} for {name!r}, outside the range searched, fits much better "
            f"than {dead.value:.3g}. If it could be so, set identify.dead_time to include it."
        )


def doubted_pooling(likelihood: Likelihood, ranked: Sequence[Fit]) -> Iterator[str]:
    """Where the runs differ in gain. The best candidate may hide that in further lags, or in its start."""
    if len(likelihood.logs.runs) == 1:
        return
    moving = (fit for fit in ranked if fit.candidate.start != "rest")
    at_rest = [likelihood.at(fit.candidate._replace(start="rest"), fit.shape) for fit in moving]
    if any(_score_with_own_gains(likelihood, fit) < ranked[0].score - _MUCH for fit in (*ranked, *at_rest)):
        yield (
            "The runs seem to differ in gain: with one for each they fit much better. The plant found is a "
            "compromise, and may have dynamics that no run shows. Identify each run in a job of its own, or "
            "fit a model whose gain has `per_run`."
        )


def _score_with_own_gains(likelihood: Likelihood, fit: Fit) -> float:
    """What the candidate would score, at the same shape, if each run had gains of its own."""
    logs, squares, gains, logarithms = likelihood.logs, 0.0, 0, 0.0
    for run in range(len(logs.runs)):
        columns, own, logarithm = likelihood.whitened(fit.candidate, fit.shape, run)
        kernels.project_out(columns, len(columns) - 1)
        squares, logarithms = squares + columns[-1] @ columns[-1], logarithms + logarithm
        gains += int(columns[own:-1].any(axis=1).sum())  # an input that is still in this run has none
    misfit = squares * math.exp(logarithms / logs.count) + LEAST_NOISE**2 * logs.count
    better = 2 * (likelihood.height(misfit) - fit.log_likelihood)
    return fit.score - better + (gains - (len(columns) - own - 1)) * math.log(logs.count)


def _better_dead_time(likelihood: Likelihood, fit: Fit, index: int) -> float | None:
    """One that the range shuts out. The best within a range need not be at its end, so a scan looks."""
    logs, (low, high) = likelihood.logs, likelihood.dead_times[index]
    ranges = [(0.0, logs.span) if k == index else each for k, each in enumerate(likelihood.dead_times)]
    wide, form = Likelihood(logs, ranges, likelihood.pulse), FORMS[fit.candidate.forms[index]]
    shapes = starts.scanned(
        fit.shape, index, form, starts.scanned_dead_times(logs, index, 0, logs.span), logs.span
    )
    found = wide.climb(fit.candidate, wide.likeliest(fit.candidate, [fit.shape, *shapes]), *ROUGH)
    outside = not low <= found.shape[index, DEAD] <= high
    return (
        float(found.shape[index, DEAD]) * logs.first.spacing
        if outside and found.score < fit.score - _MUCH
        else None
    )
