"""What a nonlinear model cannot do, refused with the reason."""

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.spec.model import Model
from lagfilter.solver.spec.requests import JobRequest


def _because(equations: list[LinearEquation]) -> str | None:
    where = next((each.nonlinear.where for each in equations if each.nonlinear), None)
    return where and f"The model is nonlinear (at {where}), so"


def check_nonlinear_model(model: Model, equations: list[LinearEquation]) -> None:
    """Refuse the parts of a model that need linear `equations`: the dynamics', and then each sensor's."""
    if (because := _because(equations)) is None:
        return
    if model.type == "volterra":
        raise refuse("/model/type", f"{because} it cannot be a Volterra model. Use `delay`, with `integral`.")
    if model.initial.history == "stationary":
        detail = f"{because} its long-run distribution is not Gaussian and cannot be worked out."
        raise refuse("/model/initial/history", f'{detail} Use "given", with a mean and a covariance.')
    noise_reads_state = [bool(each.nonlinear and each.nonlinear.noise) for each in equations]
    for (name, sensor), own_reads_state in zip(model.sensors.items(), noise_reads_state[1:], strict=True):
        where = pointer("model", "sensors", name)
        if sensor.mode != "sampled":
            detail = f"{because} each row is linearised at one time, and its sensors must be `sampled`."
            raise refuse(
                f"{where}/mode", f"{detail} For an average, write integral(x(s), 0, length) / length."
            )
        if sensor.cross_covariance is not None and (noise_reads_state[0] or own_reads_state):
            whose = "This sensor's" if own_reads_state else "The dynamics'"
            detail = f"{whose} noise reads a state, so no known matrix can be its covariance with another."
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
