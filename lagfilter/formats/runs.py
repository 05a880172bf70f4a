"""The rows of a job with runs: those of each run that succeeded, apart or joined under a column `run`."""

from collections.abc import Iterator

import numpy as np

from lagfilter.formats.rows import ReadRows, ResultRows, grouped
from lagfilter.solver.results import Columns, Tree

_JOINED_BYTES = 2**20
"""Short runs are joined into chunks of about this size, since a writer has a cost for each chunk."""


def failed_runs(summary: Tree) -> dict[str, str]:
    """Why each of the job's runs failed, for those that did."""
    return {name: run["error"] for name, run in summary.get("runs", {}).items() if run["status"] == "failed"}


def succeeded_rows(summary: Tree) -> dict[str, range]:
    """For each run that succeeded, its rows' numbers in the job."""
    found, stop = {}, 0
    for name, run in summary["runs"].items():
        start, stop = stop, stop + run["rows"]
        if run["status"] == "succeeded":
            found[name] = range(start, stop)
    return found


def joined_rows(run_rows: dict[str, range], read: ReadRows) -> ResultRows:
    """These rows of each run, one run after another, with its name in the column `run`."""
    names, count = np.array(list(run_rows)), sum(map(len, run_rows.values()))
    most = _JOINED_BYTES // names.itemsize

    def pieces() -> Iterator[Columns]:
        for k, rows in enumerate(run_rows.values()):
            for first in range(0, len(rows), most):
                for chunk in read(rows[first : first + most]):
                    yield {"run": names[k : k + 1].repeat(len(chunk["times"])), **chunk}

    if not count:
        return ResultRows(0, lambda: [{"run": names[:0], **ResultRows.of(range(0), read).first()}])
    return ResultRows(count, lambda: map(_joined, grouped(pieces(), _JOINED_BYTES)))


def _joined(chunks: list[Columns]) -> Columns:
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
