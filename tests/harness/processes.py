"""Real processes for tests: start them, watch them, signal them, and leave none behind."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import psutil

from tests.harness.forking import Forked

LAGFILTER = [sys.executable, "-m", "lagfilter.cli"]


def wait_until(condition, seconds=30.0, interval=0.02):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(interval)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(**settings):
    """This process's environment with only the given lagfilter settings: lease_seconds=2, and so on."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("LAGFILTER_")}
    return inherited | {f"LAGFILTER_{name.upper()}": str(value) for name, value in settings.items()}


def of_checkout(checkout: Path):
    """The `lagfilter` command of this or another release's checkout, and the variable that it needs."""
    script = tomllib.loads((checkout / "pyproject.toml").read_text())["project"]["scripts"]["lagfilter"]
    return [sys.executable, "-P", "-m", script.partition(":")[0]], {"PYTHONPATH": str(checkout.resolve())}


def lagfilter(*arguments, **settings):
    """Run a command to its end."""
    command = [*LAGFILTER, *map(str, arguments)]
    return subprocess.run(command, env=environment(**settings), capture_output=True, text=True, timeout=300)


def is_running(process: psutil.Process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Process:
    """A program and its descendants, with its output in a file."""

    forks = False
    """Whether a `lagfilter` command is forked, which is quicker than starting it as a user does."""

    def __init__(self, command, log_path: Path, **options):
        self.command, self.log_path, self.options = command, log_path, options
        self.popen = None

    def start(self):
        with self.log_path.open("ab") as log:
            if self.forks and self.command[: len(LAGFILTER)] == LAGFILTER:
                self.popen = Forked(self.command[len(LAGFILTER) :], self.log_path, **self.options)
            else:
                self.popen = subprocess.Popen(
                    self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self.options
                )
        return self

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    @property
    def pid(self):
        return self.popen.pid

    def family(self):
        """The process, then its descendants."""
        if self.popen is None or self.popen.poll() is not None:
            return []
        process = psutil.Process(self.pid)
        return [process, *process.children(recursive=True)]

    def signal_all(self, number):
        family = self.family()
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        return family

    def kill(self):
        """kill -9 of the process and all its descendants."""
        family = self.signal_all(9)
        if family:
            self.popen.wait()
        wait_until(lambda: not any(map(is_running, family)))

    def stop(self):
        """SIGTERM to the process alone. Returns its exit code."""
        self.popen.terminate()
        return self.popen.wait(30)

    def log(self):
        return self.log_path.read_text(errors="replace")

    def records(self):
        """The log's complete JSON lines."""
        return [json.loads(line) for line in self.log().split("\n")[:-1] if line.startswith('{"time"')]
