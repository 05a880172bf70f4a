import subprocess
import sys
from pathlib import Path

_CHECK = """
import gc
from numba.core.dispatcher import Dispatcher
import lagfilter
from lagfilter.solver import warm_up
from tests.numerics.random_jobs import random_features, random_job

def compiled():
    kernels = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    return {(kernel.__name__, str(types)) for kernel in kernels for types in kernel.signatures}

warm_up()
ready = compiled()
for kind in ("discrete", "delay", "volterra"):
    for seed, task in enumerate(("filter", "smooth", "covariance", "filter")):
        lagfilter.run(random_job(kind, random_features(kind, seed), seed, task))
job = random_job("delay", "delay")
lagfilter.Stream({"model": job["model"]}).update({"observations": job["observations"]})
for task in ("filter", "smooth", "simulate"):
    model = {"type": "discrete", "states": ["x"], "initial": {"mean": [1], "covariance": 1e-4}}
    model["dynamics"] = {"equations": ["sin(x(t - 2))"], "noise": "1e-4*x^2"}
    model["sensors"] = {"y": {"equations": "exp(x)", "noise": 1}}
    lagfilter.run({"task": task, "model": model, "observations": {"y": {"values": [3, 2, 2]}}})
assert "_means" in dict(ready), "the steady gain was not reached"
assert compiled() == ready, compiled() - ready
"""


def test_no_job_waits_for_the_compiler_after_warm_up():
    subprocess.run([sys.executable, "-c", _CHECK], check=True, cwd=Path(__file__).parents[2])
