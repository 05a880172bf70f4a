"""`lagfilter` commands forked from one process that has loaded the code and the kernels.

Loading takes two seconds of processor time, and the tests start dozens of servers and workers. A forked one
is a real process too, with its own environment, folder and log, which can be signalled and killed.
"""

import atexit
import gc
import json
import os
import signal
import subprocess
import sys
import threading
import time
from functools import cache

_asking = threading.Lock()


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, log_path, env, cwd="."):
        start = {"arguments": arguments, "log": log_path, "env": env, "cwd": os.path.abspath(cwd)}
        self.pid, self.returncode = _ask(start), None
        self._polling = threading.Lock()  # an exit code can be collected only once

    def poll(self):
        with self._polling:
            if self.returncode is None:
                self.returncode = _ask({"poll": self.pid})
        return self.returncode

    def wait(self, timeout=600):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired("lagfilter", timeout)
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)


def _ask(request):
    with _asking:
        parent = _parent()
        print(json.dumps(request, default=str), file=parent.stdin, flush=True)
        return json.loads(parent.stdout.readline())


@cache
def _parent():
    parent = subprocess.Popen(
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    atexit.register(parent.communicate)  # it ends when its input does
    return parent


def _answer_requests():
    """In the parent: fork, or give an exit code, for each line of input. A child returns its request."""
    for request in map(json.loads, sys.stdin):
        if "poll" in request:
            ended, status = os.waitpid(request["poll"], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if ended else None
        elif not (answer := os.fork()):
            return request
        print(json.dumps(answer), flush=True)
    sys.exit()


def _main():
    gc.disable()
    import alembic.command  # noqa: F401
    import psycopg  # noqa: F401
    import redis  # noqa: F401

    import lagfilter.service.server
    import lagfilter.worker.pool
    from lagfilter.cli import main

    lagfilter.solver.warm_up()
    gc.freeze()
    gc.enable()

    request = _answer_requests()
    with open(os.devnull) as nothing, open(request["log"], "ab") as log:
        for descriptor, file in enumerate((nothing, log, log)):
            os.dup2(file.fileno(), descriptor)
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["env"])
    main(request["arguments"], prog_name="lagfilter")


if __name__ == "__main__":
    _main()
