"""Tables in CSV, TSV and xlsx, as people really save them, read into a job's series.

A file is read correctly or refused. If it could be read in two ways, the error names the row, the column and
the field of the job's `table` object that decides between them.
"""

from lagfilter.tables.resolve import resolve_columns
from lagfilter.tables.table import preview

__all__ = ["preview", "resolve_columns"]
