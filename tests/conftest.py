"""Real servers, each started at most once and shared. A test that harms one starts its own."""

import pytest
from lagfilter_client import Client

from lagfilter.worker import garbage
from tests.harness.backends import Postgres
from tests.harness.processes import Process
from tests.harness.server import Server

Process.forks, Postgres.flushes = True, False


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with garbage.starting():  # or each full collection would walk all that the tests import
        return (yield)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The embedded service with default settings and no keys, started as a user starts it."""
    running = Server(tmp_path_factory.mktemp("server"))
    running.forks = False
    with running:
        yield running


@pytest.fixture(scope="module")
def client(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture(scope="session")
def keyed_server(tmp_path_factory):
    """The embedded service with the keys `first-key`, which `http` sends, and `second-key`."""
    with Server(tmp_path_factory.mktemp("keyed"), api_keys="first:first-key,second:second-key") as running:
        yield running


@pytest.fixture(scope="session")
def postgres():
    """A PostgreSQL server; `new_database()` gives a URL."""
    with Postgres() as running:
        yield running
