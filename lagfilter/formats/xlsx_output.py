"""A result as a workbook: what was found, the readings beside the free run, the inputs and the estimates."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.formats.csv_output import estimate_columns
from lagfilter.formats.rows import ResultRows
from lagfilter.solver.errors import refuse
from lagfilter.solver.results import Columns, Tree

_MOST_ROWS, _MOST_COLUMNS = 2**20 - 1, 2**14
"""What a sheet holds, under its header."""
_MOST_CELLS = 3_000_000
"""These take about half a minute to write."""
Named = tuple[str, Any]
"""A column's heading, and its cells as a list or an array."""


def as_xlsx(summary: Tree, rows: ResultRows) -> Iterator[bytes]:
    """The result as xlsx, in one piece. Raises InvalidProblem if it is too large for a workbook."""
    import xlsxwriter

    sheets = {
        "Summary": _table(["What", "Value"], _facts(summary)),
        "Parameters": _parameters(summary),
        "Runs": _runs(summary),
        "Readings": list(_readings(summary)),
        "Inputs": list(_inputs(summary)),
        "Candidates": _candidates(summary),
    }
    width = len(_estimates(summary, rows.first()))
    _require_room([*([len(cells) for _, cells in sheet] for sheet in sheets.values()), [rows.count] * width])
    chunks = [_estimates(summary, chunk) for chunk in rows.read()]
    sheets["Estimates"] = [
        (parts[0][0], np.concatenate([cells for _, cells in parts])) for parts in zip(*chunks, strict=True)
    ]

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        for name, columns in sheets.items():
            if columns:
                _write(book, book.add_worksheet(name), columns)
    yield file.getvalue()


def _estimates(summary: Tree, chunk: Columns) -> list[Named]:
    run = [("run", chunk["run"])] if "run" in chunk else []
    return [*run, ("time", chunk["times"]), *estimate_columns(summary, chunk)]


def _require_room(sheets: list[list[int]]) -> None:
    """Each sheet is given as the lengths of its columns."""
    if (width := max(map(len, sheets))) > _MOST_COLUMNS:
        detail = f"This result has {width:,} columns, and a sheet takes {_MOST_COLUMNS:,}."
        raise refuse("/format", f"{detail} Ask for CSV or npz.")
    cells = sum(map(sum, sheets))
    if cells > _MOST_CELLS or any(max(each, default=0) > _MOST_ROWS for each in sheets):
        detail = (
            f"This result has {cells:,} cells, and a workbook takes {_MOST_CELLS:,} in {_MOST_ROWS:,} rows."
        )
        raise refuse("/format", f"{detail} Ask for CSV or npz, or for fewer rows.")


def _write(book: Any, sheet: Any, columns: list[Named]) -> None:
    """Each cell is written by its type, so that a user's text never becomes a formula or a link."""
    bold, stamp = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss.000"})
    sheet.freeze_panes(1, 0)
    lists = []
    for k, (heading, cells) in enumerate(columns):
        dated = isinstance(cells, np.ndarray) and cells.dtype.kind == "M"
        sheet.set_column(k, k, 24 if dated or isinstance(cells, list) else max(12, min(len(heading) + 2, 40)))
        sheet.write_string(0, k, f"{heading} (UTC)" if dated else heading, bold)
        lists.append(cells.tolist() if isinstance(cells, np.ndarray) else cells)
    for row in range(max(map(len, lists))):
        for k, cells in enumerate(lists):
            if row >= len(cells) or (cell := cells[row]) is None or cell != cell:
                continue
            if isinstance(cell, int | float):
                sheet.write_number(row + 1, k, cell)
            elif isinstance(cell, str) or cell.year < 1901:  # a spreadsheet's calendar begins in 1900
                sheet.write_string(row + 1, k, str(cell))
            else:
                sheet.write_datetime(row + 1, k, cell, stamp)


def _table(headings: list[str], rows: Iterable[Iterable[Any]]) -> list[Named]:
    return list(zip(headings, map(list, zip(*rows, strict=True)), strict=False))


def _facts(summary: Tree) -> Iterator[tuple[str, Any]]:
    yield "task", summary["task"]
    if found := summary.get("identified"):
        yield from (
            (name.replace("_", " "), found[name]) for name in ("form", "disturbance", "transfer_function")
        )
        yield "single lag", found["single_lag"]["transfer_function"]
        yield "time unit", found["time_unit"] or "that of the times"
    yield "log-likelihood", summary.get("log_likelihood")
    if summary.get("fit"):
        yield "AIC", summary["fit"]["aic"]
    for name, report in (summary.get("sensors") or {}).items():
        for field, words in (("rms_error", "rms error"), ("explained", "% explained")):
            figures = (report.get("free_run") or {}).get(field, [])
            yield from (
                (f"{label}: free run's {words}", figure) for label, figure in _channels(name, figures)
            )
    yield from (("warning", text) for text in summary["warnings"])


def _parameters(summary: Tree) -> list[Named]:
    parameters = (summary.get("fit") or {}).get("parameters", {})
    rows = ([name, each["value"], each["std_error"]] for name, each in parameters.items())
    return _table(["Parameter", "Value", "Standard error"], rows)


def _runs(summary: Tree) -> list[Named]:
    """A row for each run, with the parameters that are not shared."""
    runs, shared = summary.get("runs", {}), (summary.get("fit") or {}).get("parameters", {})
    fits = [run.get("fit", {}).get("parameters", {}) for run in runs.values()]
    own = dict.fromkeys(name for fit in fits for name in fit if name not in shared)
    columns: list[Named] = [
        ("run", list(runs)),
        *((key, [run[key] for run in runs.values()]) for key in ("status", "rows", "log_likelihood")),
        *(
            (name + suffix, [fit.get(name, {}).get(key) for fit in fits])
            for name in own
            for key, suffix in (("value", ""), ("std_error", ": standard error"))
        ),
        ("error or warnings", [run["error"] or " ".join(run["warnings"]) or None for run in runs.values()]),
    ]
    return columns if runs else []


def _candidates(summary: Tree) -> list[Named]:
    fields = ["form", "disturbance", "score", "aic", "log_likelihood", "parameters"]
    found = (summary.get("identified") or {}).get("candidates", [])
    return _table(fields, ([each[name] for name in fields] for each in found))


def _channels(name: str, channels: Any) -> list[Named]:
    return [(name if len(channels) == 1 else f"{name} [{k + 1}]", each) for k, each in enumerate(channels)]


def _by_channel(values: Any) -> NDArray[Any]:
    return np.atleast_2d(np.asarray(values).T)


def _series(name: str, rows: Tree) -> list[Named]:
    return [(f"{name}: time", np.asarray(rows["times"])), *_channels(name, _by_channel(rows["values"]))]


def _inputs(summary: Tree) -> Iterator[Named]:
    for name, rows in (summary.get("inputs") or {}).items():
        yield from _series(name, rows)


def _readings(summary: Tree) -> Iterator[Named]:
    """Each sensor's columns stand beside the last one's, since their times may differ."""
    for name, report in (summary.get("observations") or summary.get("sensors") or {}).items():
        if "values" in report:
            yield from _series(name, report)
            if report.get("free_run"):
                yield from _channels(f"{name}: free run", _by_channel(report["free_run"]["values"]))
            if "innovations" in report:
                predicted = _by_channel(report["values"] - report["innovations"])
                yield from _channels(f"{name}: one-step prediction", predicted)
