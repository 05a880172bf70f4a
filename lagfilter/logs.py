"""Logs as one JSON object a line on standard error, tagged with the current request or job."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType

_tags: ContextVar[Mapping[str, object]] = ContextVar("tags", default=MappingProxyType({}))
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}


@contextmanager
def tagged(**tags: object) -> Iterator[None]:
    """Add fields to every line logged inside the block."""
    token = _tags.set({**_tags.get(), **tags})
    try:
        yield
    finally:
        _tags.reset(token)


class JsonFormatter(logging.Formatter):
    """Writes a record as one line of JSON, with the current tags and the record's `extra` fields."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **_tags.get(),
            **{name: value for name, value in vars(record).items() if name not in _STANDARD},
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def configure(level: str) -> None:
    """Send logs to standard error: lagfilter's from `level` up, and other libraries' from warnings up."""
    # Each record would otherwise look up its thread and its line of source, which are not written.
    logging.logThreads, logging.logMultiprocessing, logging._srcfile = False, False, None
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("lagfilter").setLevel(level.upper())
    logging.captureWarnings(True)
