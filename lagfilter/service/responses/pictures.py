"""A job's pictures, drawn in a helper process that reads the database at `url` itself.

matplotlib is imported only there: it would double the time that the API takes to start.
"""

from contextlib import closing
from typing import Any

from lagfilter.formats.rows import ResultRows
from lagfilter.store import results
from lagfilter.store.database import Database


def of_result(url: str, job_id: str, rows: int, format: str, states: list[str], sensors: list[str]) -> bytes:
    """The picture of a result that has so many rows."""
    from lagfilter.plots import plot_result

    with closing(Database(url)) as database:
        return plot_result(
            results.read_summary(database, job_id),
            ResultRows(rows, lambda: (chunk for _, chunk in results.read_rows(database, job_id, 0, rows))),
            format,
            lambda: _time_unit(results.read_request(database, job_id)),
            states,
            sensors,
        )


def _time_unit(request: dict[str, Any]) -> str:
    return str(request.get("model", request.get("identify", {})).get("time_unit", "s"))


def of_grid(url: str, job_id: str, index: int, format: str, states: list[str]) -> bytes:
    """The picture of one grid."""
    from lagfilter.plots import plot_grid

    with closing(Database(url)) as database:
        grid, names = (
            results.read_grid(database, job_id, index),
            results.read_summary(database, job_id)["states"],
        )
    return plot_grid(grid, names, format, states)
