"""A result, or some of its rows, as a file in any format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from lagfilter.formats.csv_output import as_csv
from lagfilter.formats.json_output import as_json, as_json_line, json_pieces
from lagfilter.formats.npz_output import as_npz
from lagfilter.formats.rows import ReadRows, ResultRows
from lagfilter.formats.runs import joined_rows, succeeded_rows
from lagfilter.formats.xlsx_output import as_xlsx
from lagfilter.solver.results import Tree

WRITERS: dict[str, Callable[[Tree, ResultRows], Iterator[bytes]]] = {
    "json": as_json,
    "jsonl": as_json_line,
    "csv": as_csv,
    "npz": as_npz,
    "xlsx": as_xlsx,
}
"""The writer of each format, by the name that `?format=` or a file's extension gives."""
_PER_READING = ("times", "values", "innovations", "variances")


@dataclass(frozen=True)
class Writable:
    """The result of a job or of one run: its summary, the numbers of its rows, and how to read them."""

    summary: Tree
    rows: range
    read: ReadRows
    summary_of_run: Callable[[str], Tree]

    def written(self, format: str, chosen: slice = slice(None)) -> Iterator[bytes]:
        """The file, in pieces. With runs, the rows are `chosen` within each."""
        if "runs" not in self.summary:
            return self._alone(self.summary, self.rows, format, chosen)
        if format == "json":
            return json_pieces({**self.summary, "times": [], "lagged": []})
        run_rows = succeeded_rows(self.summary)
        if format == "jsonl":
            return (
                piece
                for name, rows in run_rows.items()
                for piece in self._alone({"run": name} | self.summary_of_run(name), rows, format, chosen)
            )
        wanted = {name: rows[chosen] for name, rows in run_rows.items()}
        return WRITERS[format](self.summary, joined_rows(wanted, self.read))

    def _alone(self, summary: Tree, rows: range, format: str, chosen: slice) -> Iterator[bytes]:
        if len(wanted := rows[chosen]) < len(rows):
            summary = _without_readings(summary)
        return WRITERS[format](summary, ResultRows.of(wanted, self.read))


def _without_readings(summary: Tree) -> Tree:
    def thinned(report: Tree) -> Tree:
        rest = {name: value for name, value in report.items() if name not in _PER_READING}
        return rest | {"free_run": thinned(rest["free_run"])} if rest.get("free_run") else rest

    rest = {name: value for name, value in summary.items() if name != "inputs"}
    if rest.get("sensors"):
        rest["sensors"] = {name: thinned(report) for name, report in rest["sensors"].items()}
    return rest
