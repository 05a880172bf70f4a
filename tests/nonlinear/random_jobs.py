"""Seeded nonlinear jobs of two states, with the features that are asked for by name."""

import numpy as np

FEATURES = [
    *("delay", "short-delay", "varying-delay", "integral", "terms", "input", "state-noise", "state-gain"),
    *("sensor-delay", "sensor-varying-delay", "sensor-integral", "sensor-terms", "sensor-noise", "wrap"),
    *("missing", "late", "variances", "gate", "linear-sensor", "linear-dynamics", "process", "zero"),
    *("independent", "steady"),
]
SHAPES = ["sin({})", "tanh({})", "cos({})", "exp(-{}^2)", "hypot({}, 1)", "atan2({}, 2)", "1 / (2 + {}^2)"]


def random_job(kind, features, seed=0, task="filter"):
    random, has, discrete = np.random.default_rng(seed), set(features.split()), kind == "discrete"
    assert has <= set(FEATURES)
    unit = 1 if discrete else 0.125

    def number():
        return round(float(random.choice([-1, 1]) * random.uniform(0.3, 0.7)), 2)

    def curve(read):
        return f"{number()} * " + random.choice(SHAPES).format(read)

    def ago():
        return f"(t - {unit * random.integers(1, 4)})"

    def pieces(first, **optional):
        return " + ".join(
            [first, *(text for name, text in optional.items() if name.replace("_", "-") in has)]
        )

    varying = "1 + step(t - 4.5)" if discrete else "0.125 + t / 4"
    factor = pieces("1 + b(s) * a + 0.3 * " + ("lag" if "steady" in has else "s"), input="u(s)")
    body = f"exp(-lag) * {curve('a(s)')} * ({factor})"
    dynamics = {
        "equations": [
            pieces(
                "-0.4 * a + both",
                delay=curve("a" + ago()) + " * b" + ago(),
                input=f"u{ago()} * {curve('b')}",
                integral=f"2 * integral({body}, 0, 0.375)",
            ),
            pieces(
                f"-0.3 * b + {curve('a')} + {0.2 if 'steady' in has else '0.2 * sin(2 * t)'}",
                short_delay=curve("b(t - 0.03125)"),
                varying_delay=curve(f"a(t - ({varying.replace('t / 4', '0.1 * sin(2 * t)')}))"),
            ),
        ],
        "noise": ["0.05 + 0.1 * a^2" if "state-noise" in has else 0.1, 0.05],
    }
    if "varying-delay" in has:
        dynamics["max_delay"] = 3 * unit
    if "state-gain" in has:
        dynamics["noise_gain"] = [[1, "0.5 * b"], [f"sin(a{ago()})", 1]]
    if "linear-dynamics" in has:
        dynamics = {"equations": [f"-0.4 * a + 0.3 * b{ago()}", "-0.5 * a"], "noise": [0.1, 0.05]}
    first = {
        "equations": [
            pieces("a + " + curve("b"), sensor_delay=curve("a" + ago()) + " * b", input="u * both"),
            pieces(
                "b + both",
                sensor_varying_delay=curve(f"b(t - ({varying}))"),
                sensor_integral=f"3 * integral({body}, 0.125, 0.375)",
            ),
        ],
        "noise": [f"0.1 + 0.1 * b{ago()}^2" if "sensor-noise" in has else 0.1, 0.2],
    }
    if "sensor-varying-delay" in has:
        first["max_delay"] = 3 if discrete else 0.5
    for name, part in {"terms": dynamics, "sensor-terms": first}.items():
        if name in has:
            part["terms"] = [{"matrix": [[number() / 2, 0], [0.1, number() / 2]], "delay": 2 * unit}]
            part["terms"] += [{"matrix": [[0.3], [-0.2]], "input": "u", "delay": unit}] * ("input" in has)
            part["offset"] = [0.1, "0.2 * cos(t)"]
    second = {"equations": ["a - b" if "linear-sensor" in has else "a - " + curve("b")], "noise": [0.15]}
    initial = {"mean": [0.6, -0.4], "covariance": 0.1}
    if "process" in has:
        initial = {"mean": ["0.6 + 0.2 * t", "-0.4 * cos(t)"], "covariance": "0.1 * exp(-lag)"}
    for history in sorted(has & {"zero", "independent"}):
        initial["history"] = history

    observations = {}
    for name, steps, channels in (("first", [0, 2, 4, 6, 8], 2), ("second", [1, 4, 5, 7], 1)):
        times, values = unit * np.array(steps), 0.4 * random.standard_normal((len(steps), channels))
        if "gate" in has:
            values[2] += 9
        if "wrap" in has and name == "first":
            values[:, 1] += 7 * random.integers(-2, 3, len(steps))
        series = observations[name] = {"times": times.tolist(), "values": values.tolist()}
        if "missing" in has:
            series["values"][1][0] = series["values"][3][-1] = None
        if "late" in has:
            series["arrivals"] = (times + unit * random.integers(0, 3, len(steps))).tolist()
        if "variances" in has:
            series["variances"] = random.uniform(0.05, 0.3, values.shape).tolist()
    if "wrap" in has:
        first["wrap"] = [None, 7]
    if "gate" in has:
        first["gate"] = second["gate"] = 0.99999
    model = {
        "type": kind,
        "states": ["a", "b"],
        "parameters": {"k": number()},
        "define": {"both": "k * sin(a) * b"},
        "dynamics": dynamics,
        "sensors": {"first": first, "second": second},
        "initial": initial,
    }
    lags = [unit, 3 * unit]
    output = {"times": [unit * k for k in (0, 3, 4, 6, 9, 12)]}
    if task == "filter":
        output |= {"lags": lags, "grids": {"times": [12 * unit], "lags": [0, *lags]}}
    job = {"task": task, "model": model, "observations": observations, "output": output}
    if "input" in has:
        model["inputs"] = ["u"]
        job["inputs"] = {"u": {"times": [0, 3 * unit, 7 * unit], "values": [1, -0.5, 0.7], "before": 0.3}}
    return job
