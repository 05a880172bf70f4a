"""`"model": {"job": ID}`: a request that takes its model from an earlier job, or from one `run` of it."""

from typing import Any

from lagfilter.service.requests.chosen_runs import find_run
from lagfilter.solver.errors import Fault, refuse
from lagfilter.solver.spec.base import brief
from lagfilter.store import jobs, results
from lagfilter.store.database import Database

_WHERE, _RUN = "/model/job", "/model/run"


def refers_to_job(document: Any) -> bool:
    """Whether the request's model names a job."""
    return (
        isinstance(document, dict) and isinstance(document.get("model"), dict) and "job" in document["model"]
    )


def with_earlier_model(document: Any, database: Database, owner: str) -> Any:
    """The request with that job's model written out, so that it outlives the job. Raises InvalidProblem.

    Fields beside `job` and `run` replace the model's own, but for `parameters`, which are merged.
    """
    if not refers_to_job(document):
        return document
    changes = dict(document["model"])
    model = _model_of(changes.pop("job"), changes.pop("run", None), database, owner)
    if isinstance(changes.get("parameters"), dict):
        changes["parameters"] = model.get("parameters", {}) | changes["parameters"]
    return document | {"model": model | changes}


def _model_of(job_id: Any, run: Any, database: Database, owner: str) -> dict[str, Any]:
    missing = refuse(_WHERE, f"There is no job {brief(job_id)}. GET /v1/jobs lists yours.")
    if not isinstance(job_id, str) or (job := jobs.find(database, owner, job_id)) is None:
        raise missing
    fitted = job.task in ("fit", "identify")
    if fitted and job.status != "succeeded":
        remedy = "Run it again." if job.ended else "Wait until it has succeeded."
        raise refuse(_WHERE, f"That job has no fitted model, since its status is {job.status}. {remedy}")
    if run is not None:
        _require_run(run, job, database, fitted=fitted)
    try:
        if fitted:
            return dict(results.read_summary(database, job.id, run)["fit"]["model"])
        if run is None:
            return dict(results.read_common_request(database, job.id)["model"])
        request = results.read_request(database, job.id)
    except results.Gone:
        raise missing from None
    model, own = dict(request["model"]), request["runs"][run].get("parameters")
    return model | {"parameters": model["parameters"] | own} if own else model


def _require_run(name: Any, job: jobs.JobRecord, database: Database, *, fitted: bool) -> None:
    if not isinstance(name, str):
        raise refuse(_RUN, f"Expected a run's name as text, in quotes; got {brief(name)}.")
    found = find_run(database, job, name, _RUN)
    if isinstance(found, Fault):
        raise refuse(_RUN, found.detail)
    if fitted and found.error is not None:
        raise refuse(_RUN, f"That run has no fitted model, since it failed. {found.error}")
