"""Shorthands for reading one series from a table."""

import datetime
import io

import openpyxl
import pytest

from lagfilter.solver.errors import InvalidProblem
from lagfilter.solver.limits import Limits
from lagfilter.tables import TableFile, resolve_columns

COLUMNS = {"times": "t", "values": ["y"]}


def resolved(job, *files, limits=Limits()):  # noqa: B008
    """Each file is its content, or a name and its content."""
    named = (file if isinstance(file, tuple) else (None, file) for file in files)
    tables = [TableFile(name, data.encode() if isinstance(data, str) else data) for name, data in named]
    return resolve_columns(job, tables, limits)


def read(data, columns=COLUMNS, group="observations", limits=Limits(), model=None, warns=None, **table):  # noqa: B008
    """The series' arrays. There must be no warning, or else just one that has the words `warns`."""
    job = {group: {"probe": {"columns": columns}}, "table": table, "model": model}
    document, warnings = resolved(job, data, limits=limits)
    assert len(warnings) == bool(warns), warnings
    assert all(warns in text for text in warnings), warnings
    return document[group]["probe"]


def refusal(*args, **kwargs):
    with pytest.raises(InvalidProblem) as caught:
        read(*args, **kwargs)
    (fault,) = caught.value.errors
    return fault


def workbook(epoch=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = epoch or datetime.datetime(1899, 12, 30)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()
