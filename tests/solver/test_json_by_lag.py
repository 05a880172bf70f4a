"""A result's JSON reads its rows a fixed number of times, in bounded memory, however many lags it has."""

import tracemalloc

import numpy as np
import orjson
import pytest

from lagfilter.formats import by_lag
from lagfilter.formats.json_output import as_json
from lagfilter.formats.rows import ResultRows


def result(count, lags, chunk, names=("mean", "covariance")):
    """A summary, its rows in chunks, all the columns, and a list that grows with each reading of the rows."""
    random, reads = np.random.default_rng(0), []
    columns = {"times": np.arange(float(count))}
    for name in names:
        shape = (2,) if name == "mean" else (2, 2)
        columns |= {
            name: random.random((count, *shape)),
            f"lagged_{name}": random.random((count, lags, *shape)),
        }

    def read():
        reads.append(None)
        starts = range(0, max(count, 1), chunk)
        return ({name: each[start : start + chunk] for name, each in columns.items()} for start in starts)

    summary = {"task": "filter", "states": ["a", "b"], "lags": list(range(1, lags + 1))}
    return summary, ResultRows(count, read), columns, reads


@pytest.mark.parametrize("names", [("mean", "covariance"), ("covariance",)])
@pytest.mark.parametrize(("count", "chunk"), [(0, 1), (1, 1), (100, 3), (100, 100)])
def test_each_lag_has_its_own_rows_from_one_reading(count, chunk, names, monkeypatch):
    monkeypatch.setattr(by_lag, "BLOCK_BYTES", 2**14)
    summary, rows, columns, reads = result(count, 30, chunk, names)
    written = orjson.loads(b"".join(as_json(summary, rows)))
    assert written["lagged"] == [
        {"lag": k + 1, **{name: columns[f"lagged_{name}"][:, k].tolist() for name in names}}
        for k in range(30)
    ]
    assert len(reads) == 3 + len(names)  # the shapes, the times, each of the names, and all the lags


@pytest.mark.parametrize("chunk", [10, 500])
def test_memory_does_not_follow_the_result(chunk, monkeypatch):
    monkeypatch.setattr(by_lag, "BLOCK_BYTES", 2**17)
    summary, rows, columns, _ = result(500, 100, chunk)
    tracemalloc.start()
    size = sum(map(len, as_json(summary, rows)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < columns["lagged_covariance"].nbytes / 2 < size
