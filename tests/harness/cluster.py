"""The services of docker-compose.yml as plain processes: its commands and settings, on loopback ports."""

import re
import sys
from pathlib import Path

import yaml

from tests.harness.processes import LAGFILTER, Process, environment, wait_until
from tests.harness.server import FIRST_START_SECONDS, Server

COMPOSE_FILE = Path(__file__).parents[2] / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE_FILE.read_text())["services"]
_SECRETS = {"POSTGRES_PASSWORD": "p@ss/word", "LAGFILTER_API_KEYS": "first:first-key,second:second-key"}


class Cluster:
    """Makes processes, not yet started, that share a database and a broker. Keywords are further settings."""

    def __init__(self, folder: Path, database_url, broker_url, **settings):
        self.folder, self.settings, self.count = folder, settings, 0
        self.database_url = database_url
        self.places = {
            "postgresql://lagfilter@postgres:5432/lagfilter": database_url,
            "redis://redis:6379/0": broker_url,
        }

    def environment(self, service, **settings):
        filled = {
            name: re.sub(r"\$\{(\w+):\?.*\}", lambda found: _SECRETS[found[1]], self.places.get(value, value))
            for name, value in SERVICES[service]["environment"].items()
        }
        # Further settings stand for the lines of .env, which reach only a service that names that file.
        named = [file["path"] for file in SERVICES[service].get("env_file", [])]
        return environment(**self.settings | settings if ".env" in named else {}) | filled

    def process(self, service, command=None, **settings):
        self.count += 1
        command = command or [*LAGFILTER, *SERVICES[service]["command"]]
        log_path = self.folder / f"{service}-{self.count}.log"
        return Process(command, log_path, env=self.environment(service, **settings), cwd=self.folder)

    def migrate(self):
        process = self.process("migrate").start()
        assert process.popen.wait(120) == 0, process.log()

    def api(self):
        server = Server(self.folder, wait=False, api_keys=_SECRETS["LAGFILTER_API_KEYS"])
        local = {"0.0.0.0": "127.0.0.1", "8000": str(server.port)}
        server.command = [*LAGFILTER, *(local.get(word, word) for word in SERVICES["api"]["command"])]
        server.options = {"env": self.environment("api"), "cwd": self.folder}
        return server

    def is_healthy(self, service, port=8000):
        """Run the service's health check."""
        _, program, *arguments = SERVICES[service]["healthcheck"]["test"]
        command = {"python": [sys.executable], "lagfilter": LAGFILTER}[program]
        arguments = [argument.replace("8000", str(port)) for argument in arguments]
        return self.process(service, [*command, *arguments]).start().popen.wait(120) == 0


def start_worker(worker: Process):
    """Start it, or start it again, and wait until it takes jobs."""
    before = worker.log().count("worker ready") if worker.log_path.exists() else 0
    worker.start()

    def ready():
        assert worker.popen.poll() is None, worker.log()
        return worker.log().count("worker ready") > before

    wait_until(ready, FIRST_START_SECONDS)
    return worker
