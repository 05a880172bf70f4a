"""Throwaway PostgreSQL and Redis servers on free loopback ports."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
import pytest
import redis

from tests.harness.processes import Process, free_port, wait_until


def _program(name, package):
    # Debian keeps PostgreSQL's server programs off the PATH.
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    if found:
        return Path(found).resolve() if package == "postgresql" else Path(found)
    reason = f"{name} is not installed, so the tests that need it did not run: install {package}"
    if os.environ.get("LAGFILTER_TEST_NO_SKIPS") == "1":
        pytest.fail(reason)
    pytest.skip(reason)


class Postgres(Process):
    def __init__(self):
        initdb = _program("initdb", "postgresql")
        # PostgreSQL refuses to run as root, and no other user may enter pytest's folders.
        self.folder = Path(tempfile.mkdtemp(prefix="lagfilter-postgres-"))
        options = {"cwd": self.folder}
        if os.geteuid() == 0:
            options["user"] = "nobody"
            shutil.chown(self.folder, "nobody")
        data, self.port = self.folder / "data", free_port()
        arguments = ["-D", data, "-U", "lagfilter", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run([initdb, *arguments], check=True, capture_output=True, **options)
        command = [
            initdb.with_name("postgres"),
            "-D",
            data,
            "-h",
            "127.0.0.1",
            "-p",
            str(self.port),
            "-k",
            "",
        ]
        super().__init__(command, self.folder / "log", **options)

    def start(self):
        super().start()
        wait_until(self._answers)
        return self

    def stop(self):
        """Stop as a crash does: connections are cut, and the next start replays the log."""
        self.popen.send_signal(signal.SIGQUIT)
        return self.popen.wait(30)

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def url(self, name="postgres"):
        return f"postgresql://lagfilter@127.0.0.1:{self.port}/{name}"

    def new_database(self):
        """The URL of a new, empty database."""
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def _answers(self):
        assert self.popen.poll() is None, self.log()
        try:
            psycopg.connect(self.url()).close()
        except psycopg.OperationalError:
            return False
        return True


class Redis(Process):
    """It keeps nothing on disk, so a restart finds it empty."""

    def __init__(self, folder: Path):
        program, port = _program("redis-server", "redis-server"), free_port()
        self.url = f"redis://127.0.0.1:{port}/0"
        self.client = redis.Redis.from_url(self.url)
        command = [program, "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
        super().__init__(command, folder / f"redis-{port}.log", cwd=folder)

    def start(self):
        super().start()
        wait_until(self._answers)
        return self

    def _answers(self):
        assert self.popen.poll() is None, self.log()
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False
