import numpy as np
import pytest

from lagfilter.solver.sorted_times import count_reached, nearest


@pytest.mark.parametrize("in_order", [False, True])
@pytest.mark.parametrize("count", [1, 2, 7, 60])
def test_searches_agree_with_numpy_on_ties_and_past_the_ends(count, in_order):
    random = np.random.default_rng(count)
    times, wanted = np.sort(random.integers(0, 30, count)) / 1, random.integers(-4, 64, 300) / 2
    wanted = np.sort(wanted) if in_order else wanted
    for slack in (0, 0.5):
        assert np.array_equal(
            count_reached(times, wanted, slack), times.searchsorted(wanted + slack, "right")
        )
    latest_of_the_nearest = count - 1 - np.abs(times[::-1] - wanted[:, None]).argmin(axis=1)
    assert np.array_equal(nearest(times, wanted), latest_of_the_nearest)
