"""File formats: a request read from JSON or YAML, and a result written as JSON, CSV, npz or xlsx.

Each writer takes a result's summary and rows, and yields the file in pieces, so that memory does not grow
with the result. A workbook is the exception, and has a limit of its own.
"""

from collections.abc import Callable, Iterator

from lagfilter.formats.csv_output import as_csv
from lagfilter.formats.json_output import as_json
from lagfilter.formats.npz_output import as_npz
from lagfilter.formats.rows import ResultRows
from lagfilter.formats.xlsx_output import as_xlsx
from lagfilter.solver.results import Tree

WRITERS: dict[str, Callable[[Tree, ResultRows], Iterator[bytes]]] = {
    "json": as_json,
    "csv": as_csv,
    "npz": as_npz,
    "xlsx": as_xlsx,
}
"""The writer of each format, by the name that `?format=` or a file's extension gives."""
