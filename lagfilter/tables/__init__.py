"""Tables as people, loggers and historians really save them, read into a job's series.

A file is read correctly or refused. If it could be read in two ways, the error names the row, the column and
the field of the job's `table` object that decides between them.
"""

from lagfilter.tables.files import MAX_FILES, TableFile, is_large
from lagfilter.tables.preview import preview
from lagfilter.tables.resolve import resolve_columns

__all__ = ["MAX_FILES", "TableFile", "is_large", "preview", "resolve_columns"]
