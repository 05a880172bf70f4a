"""A job's pictures, drawn in a helper process that reads the database at `url` itself.

matplotlib is imported only there: it would double the time that the API takes to start.
"""

from contextlib import closing
from typing import Any

from lagfilter.formats.rows import ResultRows
from lagfilter.store import results
from lagfilter.store.database import Database
from lagfilter.store.results import Subject


def of_result(url: str, subject: Subject, format: str, states: list[str], sensors: list[str]) -> bytes:
    """The picture of a result."""
    from lagfilter.plots import plot_result

    with closing(Database(url)) as database:
        reader = results.RowReader(database, subject.job_id)
        return plot_result(
            results.read_summary(database, subject.job_id, subject.run),
            ResultRows(len(subject.rows), lambda: reader.read(subject.rows)),
            format,
            lambda: _time_unit(results.read_common_request(database, subject.job_id)),
            states,
            sensors,
        )


def _time_unit(request: dict[str, Any]) -> str:
    return str(request.get("model", request.get("identify", {})).get("time_unit", "s"))


def of_grid(url: str, subject: Subject, index: int, format: str, states: list[str]) -> bytes:
    """The picture of one grid."""
    from lagfilter.plots import plot_grid

    with closing(Database(url)) as database:
        grid = results.read_grid(database, subject.job_id, index, subject.run)
        names = results.read_summary(database, subject.job_id, subject.run)["states"]
    return plot_grid(grid, names, format, states)
