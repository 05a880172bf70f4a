"""Small nonlinear jobs that several tests share."""

import numpy as np

import lagfilter
from tests.reference.particles import Particles

TOO_CURVED = "Linearising is not good enough"


def model(kind, dynamics, noise, sensor=None, sensor_noise=0.1, mean=1, covariance=0.1):
    """One state x, or two, x and z, if `dynamics` is a list; and at most one sensor, `y`."""
    equations = np.ravel(dynamics).tolist()
    return {
        "type": kind,
        "states": ["x", "z"][: len(equations)],
        "dynamics": {"equations": equations, "noise": [noise] * len(equations)},
        "sensors": {"y": {"equations": [sensor], "noise": [sensor_noise]}} if sensor else {},
        "initial": {"mean": np.ravel(mean).tolist(), "covariance": covariance},
    }


def with_rows(model, times, values, **fields):
    return {"model": model, "observations": {"y": {"times": list(times), "values": list(values)}}, **fields}


def with_drawn_rows(model, times, step=1, seed=0):
    """A job whose rows are drawn by the reference."""
    draw, sensor, values = Particles({"model": model}, 1, step, seed), model["sensors"]["y"], []
    for time in times:
        draw.advance(time)
        formulas = draw.formulas()
        noise = formulas.noise_factor(sensor)[0][0] * draw.random.standard_normal()
        values.append((formulas.signal(sensor)[0] + noise).item())
    return with_rows(model, times, values)


def forecast(model, times, **options):
    return lagfilter.run({"model": model, "output": {"times": times}, "options": options})


def warned(result, words):
    return [warning for warning in result.warnings if words in warning]
