"""Uploaded tables: CSV, TSV and xlsx, as people really save them.

A file is read right or refused. Where it can be read in two ways, the refusal names the row, the
column and the field of the job's `table` object that settles it.
"""

from lagfilter.tables.resolve import resolve_columns
from lagfilter.tables.table import preview

__all__ = ["preview", "resolve_columns"]
