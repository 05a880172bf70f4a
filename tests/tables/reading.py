"""Shorthands for reading one series from a table."""

import datetime
import io

import openpyxl
import pytest

from lagfilter.solver.errors import InvalidProblem
from lagfilter.solver.limits import Limits
from lagfilter.tables import resolve_columns

COLUMNS = {"times": "t", "values": ["y"]}


def read(data, columns=COLUMNS, group="observations", limits=Limits(), **table):  # noqa: B008
    data = data.encode() if isinstance(data, str) else data
    job = {group: {"probe": {"columns": columns}}, "table": table}
    return resolve_columns(job, data, None, limits)[group]["probe"]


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
