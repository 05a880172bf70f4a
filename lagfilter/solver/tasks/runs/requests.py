"""The request of one run: the job's, with the run's own series and parameters over it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from lagfilter.solver.errors import Fault, InvalidProblem, pointer, refuse
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.solver.spec.requests import IdentifyRequest, JobRequest, Run
from lagfilter.solver.spec.series import Series

AnySeries = TypeVar("AnySeries", bound=Series)


def run_request(request: JobRequest | IdentifyRequest, run: Run, index: int) -> JobRequest | IdentifyRequest:
    """The job of this run alone. `index` is its place among the runs."""
    changes: dict[str, Any] = {
        "runs": None,
        "observations": merged(request.observations, run.observations),
        "inputs": merged(request.inputs, run.inputs),
    }
    if run.parameters:
        changes["model"] = _model_with(request, run.parameters)
    if request.task == "simulate" and index:
        # Seed + index would repeat the draws of the job with the next seed. JavaScript keeps 53 bits.
        seed = int(np.random.default_rng([request.options.seed, index]).integers(2**53))
        changes["options"] = request.options.model_copy(update={"seed": seed})
    return request.model_copy(update=changes)


def merged(common: dict[str, AnySeries], own: dict[str, AnySeries]) -> dict[str, AnySeries]:
    """A run's series replaces the job's of that name. One without times only changes its fields."""
    if not common or not own:
        return own or common
    result = common | own
    for name in own.keys() & common.keys():
        if (series := own[name]).times is None and series.every is None:
            given = {field: getattr(series, field) for field in series.model_fields_set}
            result[name] = common[name].model_copy(update=given)
    return result


def _model_with(request: JobRequest | IdentifyRequest, parameters: Mapping[str, float]) -> Any:
    for name in parameters:
        where = pointer("model", "parameters", name)
        if isinstance(request, IdentifyRequest):
            raise refuse(where, "Task `identify` has no model, and so no parameters. Leave this out.")
        if name not in (known := request.model.parameters):
            detail = f"Unknown parameter {brief(name)}. {suggest(name, known)}"
            raise refuse(where, f"{detail} Give it a value in model.parameters too.")
        if name in request.fit and not request.fit[name].per_run:
            detail = f"{brief(name)} is fitted to one value for all runs."
            raise refuse(where, f'{detail} Leave this out, or add "per_run": true beside its bounds.')
    assert isinstance(request, JobRequest)
    return request.model.model_copy(update={"parameters": {**request.model.parameters, **parameters}})


@contextmanager
def blaming(name: str, run: Run) -> Iterator[None]:
    """Make each fault point into the run if the run gave that field, and otherwise name the run."""
    try:
        yield
    except InvalidProblem as error:
        raise InvalidProblem(_blamed(fault, name, run) for fault in error.errors) from None


@contextmanager
def blaming_all() -> Iterator[None]:
    """Make each fault in the series of all runs together point at the runs."""
    try:
        yield
    except InvalidProblem as error:
        raise InvalidProblem(
            Fault("/runs", fault.detail) if fault.pointer.startswith(("/observations", "/inputs")) else fault
            for fault in error.errors
        ) from None


def _blamed(fault: Fault, name: str, run: Run) -> Fault:
    where = (
        fault.pointer.removeprefix("/model")
        if fault.pointer.startswith("/model/parameters/")
        else fault.pointer
    )
    own = (pointer(group, key) for group in Run.model_fields for key in getattr(run, group))
    if any(f"{where}/".startswith(f"{each}/") for each in own) or where in ("/observations", "/inputs"):
        return Fault(pointer("runs", name) + where, fault.detail)
    return Fault(fault.pointer, f"In run {brief(name)}: {fault.detail}")
