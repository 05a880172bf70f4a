"""`"model": {"job": ID}`: a request that takes its model from an earlier job."""

from typing import Any

from lagfilter.solver.errors import refuse
from lagfilter.solver.spec.base import brief
from lagfilter.store import jobs, results
from lagfilter.store.database import Database

_WHERE = "/model/job"


def refers_to_job(document: Any) -> bool:
    """Whether the request's model names a job."""
    return (
        isinstance(document, dict) and isinstance(document.get("model"), dict) and "job" in document["model"]
    )


def with_earlier_model(document: Any, database: Database, owner: str) -> Any:
    """The request with that job's model written out, so that it outlives the job. Raises InvalidProblem.

    Fields beside `job` replace the model's own, but for `parameters`, which are merged.
    """
    if not refers_to_job(document):
        return document
    changes = dict(document["model"])
    model = _model_of(changes.pop("job"), database, owner)
    if isinstance(changes.get("parameters"), dict):
        changes["parameters"] = model.get("parameters", {}) | changes["parameters"]
    return document | {"model": model | changes}


def _model_of(job_id: Any, database: Database, owner: str) -> dict[str, Any]:
    missing = refuse(_WHERE, f"There is no job {brief(job_id)}. GET /v1/jobs lists yours.")
    if not isinstance(job_id, str) or (job := jobs.find(database, owner, job_id)) is None:
        raise missing
    fitted = job.task in ("fit", "identify")
    if fitted and job.status != "succeeded":
        remedy = "Run it again." if job.ended else "Wait until it has succeeded."
        raise refuse(_WHERE, f"That job has no fitted model, since its status is {job.status}. {remedy}")
    try:
        holder = (
            results.read_summary(database, job.id)["fit"]
            if fitted
            else results.read_request(database, job.id)
        )
    except results.Gone:
        raise missing from None
    return dict(holder["model"])
