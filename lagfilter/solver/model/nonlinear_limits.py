"""What a nonlinear model cannot do, refused with the reason."""

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.spec.model import Model
from lagfilter.solver.spec.requests import JobRequest


def _because(equations: list[LinearEquation]) -> str | None:
    where = next((each.nonlinear.where for each in equations if each.nonlinear), None)
    return where and f"The model is nonlinear (at {where}), so"


def check_nonlinear_model(model: Model, equations: list[LinearEquation]) -> None:
    """Refuse the parts of a model that need all its `equations` to be linear, if one is not."""
    if (because := _because(equations)) is None:
        return
    if model.type == "volterra":
        raise refuse("/model/type", f"{because} it cannot be a Volterra model. Use `delay`, with `integral`.")
    if model.initial.history == "stationary":
        detail = f"{because} its long-run distribution is not Gaussian and cannot be worked out."
        raise refuse("/model/initial/history", f'{detail} Use "given", with a mean and a covariance.')
    for name, sensor in model.sensors.items():
        where = pointer("model", "sensors", name)
        if sensor.mode != "sampled":
            detail = f"{because} each row is linearised at one time, and its sensors must be `sampled`."
            raise refuse(
                f"{where}/mode", f"{detail} For an average, write integral(x(s), 0, length) / length."
            )
        if sensor.cross_covariance is not None:
            detail = f"{because} its noises must be independent."
            raise refuse(f"{where}/cross_covariance", f"{detail} Make the shared noise a state of its own.")


def check_nonlinear_job(request: JobRequest, equations: list[LinearEquation]) -> None:
    """Refuse the tasks and methods that need all the `equations` to be linear, if one is not."""
    if (because := _because(equations)) is None:
        return
    if request.task == "covariance":
        detail = f"{because} its covariance depends on the data."
        raise refuse("/task", f"{detail} Draw some with task `simulate`, and filter those.")
    if request.options.method != "optimal":
        raise refuse("/options/method", f"{because} the published methods do not apply. Leave this out.")
