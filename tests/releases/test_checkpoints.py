"""A stream whose log has been trimmed has only its checkpoint, so every later release must go on from it."""

import pytest

from lagfilter.solver.tasks.stream.state import CHECKPOINT_FORMAT
from tests.releases.answers import differences
from tests.releases.checkpoints import RECORD, following, restored
from tests.releases.dump import read_lines

LINES = read_lines(RECORD)


def test_each_format_that_a_trimmed_stream_can_have_is_recorded():
    assert {line["format"] for line in LINES} == set(range(2, CHECKPOINT_FORMAT + 1))


@pytest.mark.parametrize("line", LINES, ids=lambda line: f"format {line['format']}, {line['name']}")
def test_a_stream_goes_on_from_its_checkpoint_alone(line):
    assert not list(differences(list(following(restored(line))), line["following"], tolerance=1e-9))
