"""The few lines that `lagfilter run` prints about a result."""

import math
from collections.abc import Iterator
from typing import Any

_MOST_STATES = 10


def summarise(result: dict[str, Any]) -> Iterator[str]:
    """The lines to print. `result` holds only its last row, and the number of all its rows under `rows`."""
    facts = [f"{result['rows']:,} rows"]
    for name, label, form in (
        ("log_likelihood", "log-likelihood", ".2f"),
        ("step", "step", ".4g"),
        ("error_estimate", "estimated error", ".1g"),
    ):
        if result.get(name):
            facts.append(f"{label} {result[name]:{form}}")
    yield f"{result['task']}: {', '.join(facts)}"
    if result.get("approximation"):
        yield f"approximation: {result['approximation']} (the model is nonlinear)"

    if fit := result.get("fit"):
        yield f"parameters, ± one standard error{'' if fit['converged'] else ' (not converged)'}:"
        yield from _aligned(
            {
                name: _measured(found["value"], found["std_error"])
                + (" (at a bound)" if found["at_bound"] else "")
                for name, found in fit["parameters"].items()
            }
        )

    time = result["times"][-1]
    means, covariances = result.get("mean") or result.get("truth"), result.get("covariance")
    spread = ", ± one standard deviation" if covariances else ""
    yield f"at {time if isinstance(time, str) else format(time, '.12g')}{spread}:"
    states = {}
    for k, name in enumerate(result["states"][:_MOST_STATES]):
        deviation = math.sqrt(max(covariances[-1][k][k], 0)) if covariances else None
        states[name] = _measured(means[-1][k], deviation) if means else f"± {deviation:.4g}"
    yield from _aligned(states)
    if len(result["states"]) > _MOST_STATES:
        yield f"  and {len(result['states']) - _MOST_STATES} more"

    for name, report in (result.get("sensors") or {}).items():
        if report.get("mean_nis") is not None:
            low, high = report["nis_range"]
            rejected = f"; {len(report['rejected'])} rejected" if len(report["rejected"]) else ""
            expected = f"expected {low:.2f} to {high:.2f}"
            yield f"sensor {name}: mean NIS {report['mean_nis']:.2f}, {expected}{rejected}"
    if "url" in result:
        yield result["url"]


def _measured(value: float, deviation: float | None) -> str:
    """`value ± deviation`, both rounded to the deviation's second significant digit."""
    if not deviation:
        return f"{value:.6g}"
    places = 1 - math.floor(math.log10(deviation))
    if -4 <= places <= 7 and abs(value) < 1e12:
        return f"{value:.{max(places, 0)}f} ± {deviation:.{max(places, 0)}f}"
    return f"{value:.6g} ± {deviation:.2g}"


def _aligned(entries: dict[str, str]) -> Iterator[str]:
    width = max(map(len, entries), default=0)
    return (f"  {name:{width}}  {text}" for name, text in entries.items())
