"""Logs with dropouts, held or rounded readings, and plants at the edge of what the rows can show."""

import numpy as np
import pytest

import lagfilter
from tests.identify.test_plants import MOVES, NOISE, TIMES, holds, job, one_lag

CLEAN = 50 + one_lag(MOVES[0], 2, 9, 3.3)


def identified(readings, moves=MOVES[0], **identify):
    result = lagfilter.run(job(readings, {"u": moves}, forms=["one_lag", "two_lags"], **identify))
    return result.identified["inputs"]["u"], " ".join(result.warnings), result.identified["skipped_rows"]


@pytest.mark.parametrize("rows", [[0], [60, 61, 150]])
def test_dropouts_are_named_and_left_out(rows):
    readings = CLEAN + 0.05 * NOISE[0]
    readings[rows] = 0
    found, warnings, skipped = identified(readings)
    assert holds(found["gain"], 2)
    assert (
        f"left out: rows {', '.join(map(str, rows))}, counted from 0, of which the first reads 0" in warnings
    )
    assert skipped == len(rows)


def test_a_fast_plants_answer_to_a_pulse_is_no_dropout():
    pulse = 1.0 * (TIMES == 50)
    found, warnings, skipped = identified(one_lag(pulse, 2, 0.3, 3.3) + 0.01 * NOISE[0], pulse)
    assert (skipped, "left out" in warnings) == (0, False)
    assert found["dead_time"]["value"] == pytest.approx(3.3, abs=1)


def test_a_held_reading_counts_only_when_it_is_new():
    found, warnings, skipped = identified(np.repeat((CLEAN + 0.05 * NOISE[0])[::4], 4))
    assert holds(found["gain"], 2)
    assert holds(found["time_constants"][0], 9)
    assert (skipped, "every 4 rows" in warnings) == (150, True)


def test_a_rounded_reading_is_not_taken_for_a_drift():
    found, warnings, _ = identified(
        np.round(80.2 + one_lag(20.0 * (TIMES >= 20), 0.3, 25, 12)), 20.0 * (TIMES >= 20)
    )
    assert found["gain"]["value"] == pytest.approx(0.3, rel=0.05)
    assert "coarse steps" in warnings


def test_a_pure_delay_has_a_well_known_gain():
    found, _, _ = identified(3 * np.append(np.zeros(12), MOVES[0, :-12]) + 0.05 * NOISE[0])
    assert holds(found["gain"], 3)
    assert found["gain"]["std_error"] < 0.02


def test_a_dead_time_beyond_half_the_log_is_pointed_out():
    _, warnings, _ = identified(one_lag(MOVES[0], 2, 9, 125) + 0.05 * NOISE[0])
    assert "A dead time of about 125 for 'u', outside the range searched" in warnings


def test_a_past_far_from_the_log_is_doubted():
    step = 1.0 * (TIMES >= 100)
    _, warnings, _ = identified(one_lag(step - 1.8, 2, 9, 3.3) + 0.01 * NOISE[0], 5 + step)
    assert "needs 'u' to have been 6.8" in warnings
