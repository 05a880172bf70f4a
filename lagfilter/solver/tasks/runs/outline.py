"""The summary of a job with runs: what they share, their totals, and an outline of each."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.results import Sink, Summary, Tree
from lagfilter.solver.tasks.diagnostics import ALARM
from lagfilter.solver.tasks.runs.reading import JobOfRuns

_NAMED = 5
"""A warning about many runs names so many of them."""
_CHANCE_WARNINGS = 2 * ALARM
"""The share of a right model's runs that the tests of one sensor warn of."""


class Ended(NamedTuple):
    """A run that succeeded. `fields` are those of its summary, but `sensors` may still be empty."""

    fields: Tree
    summary: Callable[[], Summary]

    @classmethod
    def of(cls, summary: Summary) -> "Ended":
        """For one whose summary is made already."""
        return cls(summary.fields, lambda: summary)


Solver = Callable[[Sink], Ended]
"""Solves one run, and sends its rows to the sink."""


class Pooled(NamedTuple):
    """What a fit or an identification says of all the runs together."""

    fields: Mapping[str, Any] = MappingProxyType({})
    warnings: Sequence[str] = ()
    parameters: int = 0  # how many were fitted


def summary_of_runs(job: JobOfRuns, ends: dict[str, Ended | str], pooled: Pooled) -> Summary:
    """`ends` has how each run ended, or why it failed. Raises SolveFailed if all failed."""
    done = {name: end for name, end in ends.items() if isinstance(end, Ended)}
    failed = {name: end for name, end in ends.items() if isinstance(end, str)}
    if not done:
        name, reason = next(iter(failed.items()))
        raise SolveFailed(f"Every run failed. The first, {name!r}: {reason}")
    each = [end.fields for end in done.values()]
    likelihoods = [fields["log_likelihood"] for fields in each if fields["log_likelihood"] is not None]
    fields: Tree = {
        **{name: each[0].get(name) for name in ("task", "states", "lags")},
        "approximation": next(filter(None, (fields.get("approximation") for fields in each)), None),
        "step": max(filter(None, (fields["step"] for fields in each)), default=None),
        "error_estimate": max(fields["error_estimate"] for fields in each),
        "log_likelihood": math.fsum(likelihoods) if likelihoods else None,
        "sensors": {},
        "warnings": [*job.warnings, *pooled.warnings, *_warnings(done, failed, pooled.warnings)],
        **pooled.fields,
        "runs": {name: _outline(end, len(job.run_rows[name])) for name, end in ends.items()},
    }
    if "fit" in fields:
        fields["fit"] = fields["fit"] | {"aic": 2 * pooled.parameters - 2 * fields["log_likelihood"]}
    return Summary(fields, [], {name: end.summary for name, end in done.items()})


def _outline(end: Ended | str, rows: int) -> Tree:
    if isinstance(end, str):
        return {"status": "failed", "error": end, "rows": rows, "log_likelihood": None, "warnings": []}
    fields = end.fields
    outline = {
        "status": "succeeded",
        "error": None,
        "rows": rows,
        "log_likelihood": fields["log_likelihood"],
        "warnings": fields["warnings"],
    }
    if "fit" in fields:
        outline["fit"] = {"parameters": fields["fit"]["parameters"]}
    if "seed" in fields:
        outline["seed"] = fields["seed"]
    return outline


def _warnings(done: dict[str, Ended], failed: dict[str, str], said: Sequence[str]) -> Iterator[str]:
    count = len(done) + len(failed)
    if failed:
        name, reason = next(iter(failed.items()))
        yield (
            f"{len(failed):,} of the {count:,} runs failed, and no total includes them: "
            f"{_listed(list(failed))}. In {name!r}: {reason}"
        )
    own = {
        name: [text for text in each.fields["warnings"] if text not in said] for name, each in done.items()
    }
    if warned := [name for name, texts in own.items() if texts]:
        chance = " Chance alone gives about 1 in 500 for each sensor." * (count * _CHANCE_WARNINGS > 0.1)
        yield (
            f"{len(warned):,} of the {count:,} runs have warnings of their own: {_listed(warned)}.{chance} "
            f"In {warned[0]!r}: {own[warned[0]][0]}"
        )


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_NAMED])) + " and more" * (len(names) > _NAMED)
