import re
from pathlib import Path

import pytest
from fastapi import Request

from lagfilter.service.requests.guards import check_site
from lagfilter.service.responses.problems import HttpError
from lagfilter.settings import Settings
from lagfilter.solver import Limits


def test_the_manual_lists_every_setting_and_no_other():
    manual = (Path(__file__).parents[2] / "docs" / "deployment.md").read_text(encoding="utf-8")
    first_cells = " ".join(re.findall(r"^\| (`[A-Z_`, ]+) \|", manual, re.MULTILINE))
    assert set(re.findall(r"\w+", first_cells.lower())) == set(Settings.model_fields)


def test_limits_come_from_the_environment_or_else_from_the_solver(monkeypatch):
    monkeypatch.setenv("LAGFILTER_MAX_STATES", "7")
    assert Settings().limits == Limits(max_states=7)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ({"cors_origins": "*"}, "LAGFILTER_API_KEYS"),
        ({"cors_origins": "dashboard.example"}, "https://"),
        ({"root_path": "filter"}, "/lagfilter"),
        ({"root_path": "/v1"}, "own paths"),
        ({"webhook_hosts": "https://plant.example"}, "no scheme"),
        ({"webhook_hosts": "plant.example"}, "need a secret"),
        ({"webhook_secret": "whsec_c2hvcnQ="}, "24 bytes"),
    ],
    ids=str,
)
def test_a_setting_that_could_not_work_is_refused(setting, said):
    with pytest.raises(ValueError, match=said):
        Settings(**setting)


def test_a_service_without_keys_serves_the_pages_of_its_cors_origins():
    def check(origin):
        request = Request({"type": "http", "headers": [(b"origin", origin)]})
        check_site(request, Settings(cors_origins="http://localhost:5173"))

    check(b"http://localhost:5173")
    with pytest.raises(HttpError, match="LAGFILTER_CORS_ORIGINS"):
        check(b"http://localhost:5174")
