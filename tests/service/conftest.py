import pytest

from lagfilter.store import schema
from lagfilter.store.database import Database
from tests.harness.jobs import slow_job, undisturbed


@pytest.fixture(params=["sqlite", "postgresql"])
def empty_database(request, tmp_path):
    sqlite = request.param == "sqlite"
    url = f"sqlite:///{tmp_path}/test.db" if sqlite else request.getfixturevalue("postgres").new_database()
    database = Database(url)
    yield database
    database.close()


@pytest.fixture
def database(empty_database):
    schema.migrate(empty_database)
    return empty_database


@pytest.fixture(scope="session")
def slow_result():
    return undisturbed(slow_job())
