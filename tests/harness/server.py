"""`lagfilter serve` as a real process, with a client for it."""

from pathlib import Path

import httpx

from tests.harness.processes import LAGFILTER, Process, environment, free_port, of_checkout, wait_until

FIRST_START_SECONDS = 600  # the kernels may need compiling
_DEFAULTS = {"concurrency": 2, "share_wait_seconds": 60}  # a busy machine is no reason for a 429


class Server(Process):
    """`with Server(folder, lease_seconds=2) as server:` is ready inside the block, and gone after it.

    Keywords are settings. Servers given the same folder share its database. After `kill()` or `stop()`,
    `start()` brings it back on the same port. `http` is an httpx client that sends the first API key, if any.
    A `checkout` is that of another release to run.
    """

    def __init__(self, folder: Path, *, wait=True, checkout: Path | None = None, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.data_dir, self.port, self.wait = folder / "data", free_port(), wait
        self.url = f"http://127.0.0.1:{self.port}"
        key = settings.get("api_keys", "").split(",")[0].partition(":")[2]
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=90, trust_env=False)
        program, variables = of_checkout(checkout) if checkout else (LAGFILTER, {})
        command = [*program, "serve", "--port", str(self.port), "--data-dir", str(self.data_dir)]
        env = environment(**_DEFAULTS | settings) | variables
        super().__init__(command, folder / f"serve-{self.port}.log", env=env)

    def start(self):
        super().start()
        try:
            self.wait_for("/readyz" if self.wait else "/healthz")
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.http.close()
        self.kill()

    def wait_for(self, path="/readyz"):
        deaths = self.log().count("the worker ended")

        def answers():
            assert self.popen.poll() is None, self.log()
            assert self.log().count("the worker ended") < deaths + 2, self.log()
            try:
                return self.http.get(path).status_code == 200
            except httpx.TransportError:
                return False

        wait_until(answers, FIRST_START_SECONDS, interval=0.1)

    def submit(self, document, headers=None):
        """Post a job and return its path."""
        reply = self.http.post("/v1/jobs", json=document, headers=headers)
        assert reply.status_code == 202, reply.text
        return reply.headers["Location"]

    def job(self, path):
        return self.http.get(path).raise_for_status().json()

    def ended(self, path, seconds=80):
        """The job, once it has ended."""
        job = self.http.get(path, headers={"Prefer": f"wait={seconds}"}).raise_for_status().json()
        assert job["finished_at"], job
        return job

    def finish(self, document):
        """Run a job to success and return its path."""
        path = self.submit(document)
        job = self.ended(path)
        assert job["status"] == "succeeded", job
        return path

    def result(self, path, **query):
        return self.http.get(f"{path}/result", params=query).raise_for_status().json()
