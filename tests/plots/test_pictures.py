"""What the pictures show, read back from the figures themselves."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from lagfilter.formats.rows import ResultRows
from lagfilter.plots import plot_grid, plot_result
from lagfilter.plots.envelope import MOST_POINTS
from lagfilter.solver.errors import InvalidProblem


@pytest.fixture
def figures(monkeypatch):
    saved, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: (saved.append(self), save(self, *a, **k)))
    return saved


def plot(times, mean, variance, states=("x",), lags=(), format="svg", shown=(), **summary):
    covariance = np.multiply.outer(np.broadcast_to(variance, len(times)), np.eye(len(states)))
    mean = np.repeat(np.asarray(mean, float)[:, None], len(states), axis=1)
    columns = {"times": np.asarray(times), "mean": mean, "covariance": covariance}
    if lags:
        columns |= {"lagged_mean": mean[:, None] + 10, "lagged_covariance": covariance[:, None]}
    starts = range(0, len(times), 30_000)
    rows = ResultRows(
        len(times), lambda: ({k: v[s : s + 30_000] for k, v in columns.items()} for s in starts)
    )
    summary = {"task": "filter", "states": list(states), "lags": list(lags)} | summary
    return plot_result(summary, rows, format, lambda: "h", shown)


def line(axes, label):
    (found,) = [line for line in axes.lines if line.get_label() == label]
    return found.get_xydata()


def heights(axes):
    return np.concatenate([path.vertices[:, 1] for shape in axes.collections for path in shape.get_paths()])


def test_the_band_is_two_deviations_either_side_of_the_mean(figures):
    plot([0.0, 1, 2], [5, 6, 7], [1, 4, 9])
    (axes,) = figures[0].axes
    assert_allclose(line(axes, "filtered ±2σ"), [[0, 5], [1, 6], [2, 7]])
    assert set(heights(axes)) == {3, 7, 2, 10, 1, 13}


def test_a_lagged_track_is_drawn_at_the_time_that_it_describes(figures):
    plot(np.array(["1970-01-02", "1970-01-03"], "datetime64[us]"), [1, 2], 1, lags=[6])
    assert_allclose(line(figures[0].axes[0], "lag 6"), [[0.75, 11], [1.75, 12]])


def test_readings_are_set_against_their_predictions(figures):
    report = {
        "times": np.array([2.0, 1, 3, 4]),
        "values": np.array([[5.0], [3], [np.nan], [90]]),
        "innovations": np.array([[1.0], [-3], [np.nan], [80]]),
        "variances": np.array([[4.0], [9], [np.nan], [1]]),
        "rejected": [3],
    }
    plot([0.0, 4], [0, 0], 1, sensors={"probe": report})
    _, readings, innovations = figures[0].axes
    assert_allclose(line(readings, "observed"), [[1, 3], [2, 5]])
    assert_allclose(line(readings, "predicted ±2σ"), [[1, 6], [2, 4], [4, 10]])
    assert_allclose(line(readings, "rejected"), [[4, 90]])
    assert_allclose(innovations.lines[0].get_xydata(), [[1, -1], [2, 0.5]])


def test_a_million_rows_make_a_small_picture_that_keeps_a_single_spike(figures):
    mean = np.sin(np.arange(10**6) / 1e5)
    mean[654_321] = 50
    picture = plot(np.arange(1e6), mean, 0.01)
    assert len(picture) < 300 * MOST_POINTS
    (axes,) = figures[0].axes
    assert heights(axes).max() == pytest.approx(50.2)
    assert axes.get_ylim()[1] > 50


def test_a_vague_prior_does_not_flatten_the_rest_but_a_forecast_is_seen_whole(figures):
    plot(np.arange(10.0), [0, *[1000] * 9], [1e12, *[1] * 8, 400])
    assert_allclose(figures[0].axes[0].get_ylim(), [960, 1040], atol=10)


@pytest.mark.parametrize(
    ("times", "mean", "variance"),
    [
        ([3.0], [1], 0),
        ([0.0, 1], [1e308, -1e308], 1e308),
        ([1.7e12, 1.7e12], [1e-320, 0], 0),
        (np.array(["0001-01-01", "9999-12-31"], "datetime64[us]"), [1, 2], 1),
        (np.array(["2026-01-01T00:00:00.000001", "2026-01-01T00:00:00.000002"], "datetime64[us]"), [1, 2], 1),
    ],
)
def test_extreme_results_still_draw(times, mean, variance):
    assert plot(times, mean, variance, format="png").startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text():
    name = r"<b>$\frac$ & 温度"
    assert name in list(ElementTree.fromstring(plot([0.0, 1], [0, 1], 1, states=[name])).itertext())


def test_of_many_states_the_first_few_are_drawn_or_those_named(figures):
    states = [f"x{k}" for k in range(9)]
    assert b"3 more states not shown" in plot([0.0, 1], [0, 1], 1, states=states)
    plot([0.0, 1], [0, 1], 1, states=states, shown=["x8", "x0"])
    assert [axes.get_title("left") for axes in figures[1].axes] == ["x8", "x0"]
    with pytest.raises(InvalidProblem, match="Did you mean 'x8'"):
        plot([0.0, 1], [0, 1], 1, states=states, shown=["xx8"])


def test_a_heat_map_has_the_first_lag_up_and_the_second_across(figures):
    covariance = np.arange(16.0).reshape(2, 2, 2, 2)
    plot_grid({"time": 1.0, "lags": [0.5, 0], "covariance": covariance}, ["a", "b"], "png")
    axes = figures[0].axes[1]
    assert axes.get_title("left") == "a at θ₁, b at θ₂"
    assert_allclose(axes.collections[0].get_array(), covariance[::-1, ::-1, 0, 1])
