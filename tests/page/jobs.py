"""Jobs for watching and interrupting."""

# The model varies, so no steady state shortens its million and a half steps.
SLOW = {
    "task": "covariance",
    "model": {
        "type": "delay",
        "states": ["x"],
        "dynamics": {"terms": [{"matrix": "-0.5 - 0.1*sin(t)", "delay": 1}], "noise": 1},
        "sensors": {"probe": {"mode": "continuous", "terms": [{"matrix": 1}], "noise": 0.1}},
        "initial": {"mean": [0], "covariance": 1},
    },
    "output": {"every": 10, "until": 30_000},
    "options": {"step": 0.02},
}
