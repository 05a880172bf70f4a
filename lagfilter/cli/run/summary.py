"""The few lines that `lagfilter run` prints about a result."""

import math
from collections.abc import Iterator
from typing import Any

_MOST_STATES, _MOST_RUNS = 10, 20


def summarise(result: dict[str, Any]) -> Iterator[str]:
    """The lines to print. `result` holds only its last row, and the number of all its rows under `rows`."""
    yield from _plant(result) if result.get("identified") else _general(result)
    if result.get("runs"):
        yield from _runs(result)
    elif not result.get("identified"):
        yield from _last_row(result)
    for name, report in (result.get("sensors") or {}).items():
        free_run = report.get("free_run") or {"explained": [], "rms_error": []}
        for k, (share, error) in enumerate(zip(free_run["explained"], free_run["rms_error"], strict=True)):
            if error is not None:
                channel = f", channel {k + 1}" * (len(free_run["explained"]) > 1)
                explains = "" if share is None else f", explains {max(share, 0):.1f}% of the variation"
                yield f"free run of {name}{channel}: rms error {error:.3g}{explains}"
    if "url" in result:
        yield result["url"]


def _plant(result: dict[str, Any]) -> Iterator[str]:
    found = result["identified"]
    unit = f" {found['time_unit']}" if found["time_unit"] else ""
    yield f"identify: {result['rows']:,} rows, form {found['form']}, disturbance {found['disturbance']}"
    for name, response in found["inputs"].items():
        if response["form"] == "none":
            yield f"from {name}: no effect found"
            continue
        yield f"from {name}, ± one standard error:"
        lines = _quantities(response, unit)
        lines["model"] = response["transfer_function"]
        lines["as one lag"] = found["single_lag"]["inputs"][name]["transfer_function"]
        if found["start"] in ("off", "step") and not result.get("runs"):
            lines["before the log"] = f"{response['before']:.4g}"
        yield from _aligned(lines)
    if found["skipped_rows"] and not result.get("runs"):
        # Dropouts and repeats count too, and warnings explain those.
        why = ", counting any that answer to moves before the log" * (found["start"] == "running")
        yield f"left out {found['skipped_rows']} of the readings{why}"


def _quantities(response: dict[str, Any], unit: str) -> dict[str, str]:
    lags = response["time_constants"][: 1 if "damping" in response else None]  # an oscillation's are equal
    entries = [("gain", response["gain"], ""), ("dead time", response["dead_time"], unit)]
    entries += [(label, lag, unit) for label, lag in zip(("lag", "second lag"), lags, strict=False)]
    entries += [("damping", response.get("damping"), ""), ("lead", response.get("lead"), unit)]
    return {
        label: _measured(each["value"], each["std_error"]) + suffix for label, each, suffix in entries if each
    }


def _general(result: dict[str, Any]) -> Iterator[str]:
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

    if (fit := result.get("fit")) and fit["parameters"]:
        yield f"parameters, ± one standard error{'' if fit['converged'] else ' (not converged)'}:"
        yield from _aligned({name: _fitted(found) for name, found in fit["parameters"].items()})


def _fitted(found: dict[str, Any]) -> str:
    return _measured(found["value"], found["std_error"]) + (" (at a bound)" if found["at_bound"] else "")


def _runs(result: dict[str, Any]) -> Iterator[str]:
    runs, fit = result["runs"], result.get("fit") or {"parameters": {}, "converged": True}
    failed = sum(run["status"] == "failed" for run in runs.values())
    unsettled = " (not converged)" * (not fit["converged"] and not fit["parameters"])
    yield f"{len(runs):,} runs{f', of which {failed:,} failed' * bool(failed)}{unsettled}:"
    yield from _aligned({name: _run(runs[name], fit["parameters"]) for name in list(runs)[:_MOST_RUNS]})
    if len(runs) > _MOST_RUNS:
        yield f"  and {len(runs) - _MOST_RUNS:,} more"


def _run(run: dict[str, Any], shared: dict[str, Any]) -> str:
    if run["status"] == "failed":
        return f"failed: {run['error']}"
    facts = [f"{run['rows']:,} rows"]
    if run["log_likelihood"] is not None:
        facts.append(f"log-likelihood {run['log_likelihood']:.2f}")
    fitted = run.get("fit", {}).get("parameters", {})
    facts += [f"{name} {_fitted(found)}" for name, found in fitted.items() if name not in shared]
    return ", ".join(facts + ["has warnings"] * bool(run["warnings"]))


def _last_row(result: dict[str, Any]) -> Iterator[str]:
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
