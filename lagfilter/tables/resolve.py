"""Replaces the `columns` of a job's series with arrays from its tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from lagfilter.solver.errors import Fault, InvalidProblem, pointer, refuse
from lagfilter.solver.limits import Limits
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.tables.epochs import Expectation
from lagfilter.tables.files import MAX_FILES, TableFile
from lagfilter.tables.filling import filled
from lagfilter.tables.options import TableOptions, options_by_file
from lagfilter.tables.reading import Reading
from lagfilter.tables.series import Series, series_with_columns


class Resolved(NamedTuple):
    """A job whose tables have been read, and what the user should know about how."""

    document: Any
    warnings: list[str]


def resolve_columns(document: Any, files: Sequence[TableFile], limits: Limits) -> Resolved:
    """A copy of the job without `table`, in which each series' `columns` have become arrays.

    A series from a file with a `run_column` becomes a series of each run.

    Numbers are float64 with NaN for missing values, and dates datetime64[us] in UTC. With no files, the job
    is returned as it is. Raises InvalidProblem.
    """
    if not files:
        return Resolved(document, [])
    if not isinstance(document, dict):
        raise refuse("", "Expected the job to be an object.")
    options = options_by_file(document.get("table"), [file.name for file in files])
    all_series = series_with_columns(document)
    room, warnings = limits.max_values, []
    parameters, run_names = list[Series](), list[str]()
    assumed: dict[bool, str | None] = {}  # a file whose zone was assumed, and one whose zone is known
    for file, its_series in zip(files, _by_file(all_series, files, options), strict=True):
        with _naming(file.name, several=len(files) > 1):
            if options[file.name].run_parameters and options[file.name].run_column is None:
                raise refuse("/table/run_parameters", "These are for runs. Set table.run_column too.")
            reading = Reading(file.data, options[file.name], its_series)
            room = reading.collect(room, limits.max_values)
            reading.convert(_expectation(document))
        parameters += reading.parameters
        run_names += sorted(reading.run_starts, key=reading.run_starts.__getitem__)
        warnings += [_label(file.name) + text for text in reading.warnings]
        assumed |= dict.fromkeys(reading.zones_assumed, file.name)
    if len(assumed) == 2 and assumed[True] != assumed[False]:
        warnings.append(
            f"{_label(assumed[True])}Its times give no zone, and were read as UTC, while those of "
            f"{assumed[False]!r:.100} have one. Set its table.zone, to UTC if that is right."
        )
    return Resolved(filled(document, all_series + parameters, run_names), warnings)


def _by_file(
    all_series: list[Series], files: Sequence[TableFile], options: dict[str | None, TableOptions]
) -> list[list[Series]]:
    """For each file, the series that it holds."""
    names = [file.name or "" for file in files]
    if len(files) > MAX_FILES:
        raise refuse("", f"Expected at most {MAX_FILES} tables, got {len(files)}. Join some of them.")
    if len(files) > 1 and (len(set(names)) < len(names) or "" in names):
        raise refuse("", f"Several tables need a different name each; got {', '.join(map(brief, names))}.")
    found: list[list[Series]] = [[] for _ in files]
    for series in all_series:
        name = series.table
        if name is None and len(files) > 1:
            detail = (
                f"There are {len(files)} tables. Say which holds this series: {', '.join(map(brief, names))}."
            )
            raise refuse(series.pointer("table"), detail)
        if name is not None and name not in names and (name := PureWindowsPath(name).name) not in names:
            detail = f"No file is called {brief(series.table)}. {suggest(name, filter(None, names))}"
            raise refuse(series.pointer("table"), detail)
        found[0 if name is None else names.index(name)].append(series)
    for file, name, its_series in zip(files, names, found, strict=True):
        if not its_series and not options[file.name].run_parameters:
            example = '"columns": {"times": "Time", "values": ["Level"]}'
            remedy = (
                "Name it in `columns.table`"
                if all_series
                else f"In place of a series' arrays, give {example}"
            )
            raise refuse("/observations", f"{_label(name)}A table was sent, but no series uses it. {remedy}.")
    return found


def _label(name: str | None) -> str:
    return f"{name:.100}: " if name else ""


@contextmanager
def _naming(name: str | None, *, several: bool) -> Iterator[None]:
    """Put the file's name in each error, and with `several` files, in its pointer to the options."""
    try:
        yield
    except InvalidProblem as error:
        own = pointer("table", name or "") if several else "/table"
        raise InvalidProblem(
            Fault(
                own + fault.pointer.removeprefix("/table")
                if fault.pointer.startswith("/table")
                else fault.pointer,
                _label(name) + fault.detail,
            )
            for fault in error.errors
        ) from None


def _expectation(document: dict[str, Any]) -> Expectation:
    def at(*path: str) -> Any:
        node: Any = document
        for key in path:
            node = node.get(key) if isinstance(node, dict) else None
        return node

    outputs = at("output", "times")
    times = [
        at("model", "initial", "time"),
        at("output", "until"),
        *(outputs[:1] if isinstance(outputs, list) else []),
    ]
    dated = any(isinstance(time, str) and time != "first" for time in times)
    return Expectation(
        dated, at("model", "time_unit") or at("identify", "time_unit"), at("task") == "identify"
    )
