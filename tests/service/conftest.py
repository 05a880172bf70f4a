import pytest

from lagfilter.store import schema
from lagfilter.store.database import Database
from tests.harness.jobs import slow_job, undisturbed
from tests.harness.receiver import Receiver
from tests.harness.server import Server


@pytest.fixture(params=["sqlite", "postgresql"])
def empty_database(request, tmp_path):
    sqlite = request.param == "sqlite"
    # Nothing may depend on PostgreSQL's defaults, which a site can change.
    odd = {"default_transaction_isolation": "repeatable read", "extra_float_digits": 0}
    url = (
        f"sqlite:///{tmp_path}/test.db" if sqlite else request.getfixturevalue("postgres").new_database(**odd)
    )
    database = Database(url)
    yield database
    database.close()


@pytest.fixture
def database(empty_database):
    schema.migrate(empty_database)
    return empty_database


@pytest.fixture(scope="session")
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture(scope="session")
def shared(tmp_path_factory, receiver):
    """A service as a site might set it up for several users, with short times and small shares."""
    settings = receiver.settings | {
        "api_keys": "first:first-key,second:second-key",
        "root_path": "/plant/filter/",
        "cors_origins": "https://dashboard.example:443/",
        "webhook_retry_seconds": 0.05,
        "stream_retention_days": 1 / 86400,
        "stream_cache_bytes": 200 * 2**20,
        "max_work_seconds": 1e9,
        "share": 1,
        "share_wait_seconds": 0.5,
        "max_running_jobs": 1,
    }
    with Server(tmp_path_factory.mktemp("shared"), **settings) as server:
        yield server


@pytest.fixture(scope="session")
def slow_result():
    return undisturbed(slow_job())
