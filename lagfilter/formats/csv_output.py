"""A result as CSV: a line for each output time."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.formats.json_output import to_json
from lagfilter.formats.rows import ResultRows
from lagfilter.solver.results import Columns, Tree, lagged_entries

_CSV_CELLS = 2**16  # cells in one piece of the file, which bounds the memory used


def as_csv(summary: Tree, rows: ResultRows) -> Iterator[bytes]:
    """The result as CSV, in pieces: any run, the time, each state's mean and deviation, the covariances."""
    runs = {name: _line([name]).removesuffix("\r\n").encode() for name in summary.get("runs", ())}
    names = ["time", *(name for name, _ in estimate_columns(summary, rows.first()))]
    header = _line(["run", *names] if runs else names)
    # The byte-order mark tells spreadsheets that names are UTF-8; plain names need none.
    yield header.encode("utf-8" if header.isascii() and all(map(str.isascii, runs)) else "utf-8-sig")
    size = max(1, _CSV_CELLS // len(names))
    for chunk in rows.read():
        numbers = np.column_stack([values for _, values in estimate_columns(summary, chunk)])
        for start in range(0, len(numbers), size):
            part = slice(start, start + size)
            # orjson prints floats far faster than Python does, so the lines are cut from its output.
            times = to_json(chunk["times"][part])[1:-1].replace(b'"', b"").split(b",")
            cells = [times, to_json(numbers[part])[2:-2].split(b"],[")]
            if runs:
                cells.insert(0, [runs[name] for name in chunk["run"][part].tolist()])
            yield b"\r\n".join(map(b",".join, zip(*cells, strict=True))) + b"\r\n"


def _line(names: list[str]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(map(_as_text, names))
    return line.getvalue()


def estimate_columns(summary: Tree, chunk: Columns) -> Iterator[tuple[str, NDArray[Any]]]:
    """A chunk of rows as named columns [T], without the time."""
    states = summary["states"]
    tracks = [("", chunk.get("mean", chunk.get("truth")), chunk.get("covariance"))]
    for entry in lagged_entries(chunk, summary["lags"]):
        tracks.append((f"_lag_{entry['lag']:.12g}", entry.get("mean"), entry.get("covariance")))
    for suffix, mean, covariance in tracks:
        for i, state in enumerate(states):
            if mean is not None:
                yield f"{state}{suffix}", mean[:, i]
            if covariance is not None:
                yield f"{state}{suffix}_std", np.sqrt(np.maximum(covariance[:, i, i], 0))
    if "covariance" in chunk:
        for i, j in itertools.combinations(range(len(states)), 2):
            yield f"cov_{states[i]}_{states[j]}", chunk["covariance"][:, i, j]


def _as_text(name: str) -> str:
    """Put a ' before anything in a name that a spreadsheet would run as a formula.

    Some spreadsheets split lines at semicolons or tabs, so text after those is treated the same way.
    """
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""", r"\1'", name)
