"""Throwaway PostgreSQL, PgBouncer and Redis servers on free loopback ports."""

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
    # Debian keeps PostgreSQL's server programs off the PATH, and PgBouncer off all but root's.
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    found = found or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    if found:
        return Path(found).resolve() if package == "postgresql" else Path(found)
    reason = f"{name} is not installed, so the tests that need it did not run: install {package}"
    if os.environ.get("LAGFILTER_TEST_NO_SKIPS") == "1":
        pytest.fail(reason)
    pytest.skip(reason)


class Postgres(Process):
    flushes = True
    """Whether it waits for the disk. That matters to timings, but not to what survives a killed process."""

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
            *([] if self.flushes else ["-F"]),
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

    def new_database(self, **defaults):
        """The URL of a new, empty database, whose sessions have these settings."""
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
            for setting, value in defaults.items():
                connection.execute(f"ALTER DATABASE {name} SET {setting} = '{value}'")
        return self.url(name)

    def _answers(self):
        assert self.popen.poll() is None, self.log()
        try:
            psycopg.connect(self.url()).close()
        except psycopg.OperationalError:
            return False
        return True


class PgBouncer(Process):
    """In transaction mode, with fewer connections to `postgres` than its clients have to it."""

    def __init__(self, postgres: Postgres):
        program, self.port = _program("pgbouncer", "pgbouncer"), free_port()
        settings = postgres.folder / f"pgbouncer-{self.port}.ini"
        settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=lagfilter\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
        )
        super().__init__([program, settings], settings.with_suffix(".log"), **postgres.options)

    def start(self):
        super().start()
        wait_until(lambda: "process up" in self.log())
        return self


class Redis(Process):
    """It keeps nothing on disk, so a restart finds it empty. With `tls`, it also listens at `tls_port`."""

    def __init__(self, folder: Path, tls=False):
        program, port = _program("redis-server", "redis-server"), free_port()
        self.url = f"redis://127.0.0.1:{port}/0"
        self.client = redis.Redis.from_url(self.url)
        command = [program, "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
        if tls:
            self.tls_port, self.certificate, key = free_port(), folder / "redis.crt", folder / "redis.key"
            request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
            arguments = [
                *request.split(),
                "subjectAltName=IP:127.0.0.1",
                "-out",
                self.certificate,
                "-keyout",
                key,
            ]
            subprocess.run([_program("openssl", "openssl"), *arguments], check=True, capture_output=True)
            command += ["--tls-port", str(self.tls_port), "--tls-auth-clients", "no"]
            command += ["--tls-cert-file", self.certificate, "--tls-key-file", key]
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
