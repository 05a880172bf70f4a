import re
from pathlib import Path

from lagfilter.settings import Settings
from lagfilter.solver import Limits


def test_the_manual_lists_every_setting_and_no_other():
    manual = (Path(__file__).parents[2] / "docs" / "deployment.md").read_text(encoding="utf-8")
    first_cells = " ".join(re.findall(r"^\| (`[A-Z_`, ]+) \|", manual, re.MULTILINE))
    assert set(re.findall(r"\w+", first_cells.lower())) == set(Settings.model_fields)


def test_limits_come_from_the_environment_or_else_from_the_solver(monkeypatch):
    monkeypatch.setenv("LAGFILTER_MAX_STATES", "7")
    assert Settings().limits == Limits(max_states=7)
