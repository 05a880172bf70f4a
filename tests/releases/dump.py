"""A database as text: its schema in each dialect, and its rows, one a line, which both dialects share.

Nothing here uses lagfilter, so a change to its tables or its codec cannot change what the files mean.
"""

import base64
import json
import shutil
import sqlite3
import struct
import subprocess
from contextlib import closing
from pathlib import Path

import psycopg

_PREFIX = struct.Struct("<4sIQ")  # of a stored tree: "LAGF", the format, and the length of its JSON header
_NOT_SCHEMA = ("--", "\\", "SET ", "SELECT ")  # pg_dump's comments, psql commands and session settings


def write_lines(path: Path, entries):
    path.write_text("".join(json.dumps(entry) + "\n" for entry in entries))


def read_lines(path: Path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def save_sqlite(file: Path, folder: Path):
    """Write sqlite.sql and rows.jsonl. Tables go in the order they were made, which suits foreign keys."""
    with closing(sqlite3.connect(file)) as connection:
        connection.row_factory = sqlite3.Row
        made = connection.execute("SELECT * FROM sqlite_master WHERE sql NOTNULL ORDER BY rowid").fetchall()
        rows = [
            [table["name"], {name: _readable(value) for name, value in dict(row).items()}]
            for table in made
            if table["type"] == "table"
            for row in connection.execute(f"SELECT * FROM {table['name']}")
        ]
    schema = "\n".join(f"{each['sql'].strip()};" for each in made)
    (folder / "sqlite.sql").write_text(schema.replace(" \n", "\n") + "\n")
    write_lines(folder / "rows.jsonl", rows)


def save_postgresql_schema(url, folder: Path):
    """Write postgresql.sql."""
    command = [shutil.which("pg_dump"), "--schema-only", "--no-owner", "--no-privileges", url]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    kept = [line for line in lines if line and not line.startswith(_NOT_SCHEMA)]
    (folder / "postgresql.sql").write_text("\n".join(kept) + "\n")


def load_sqlite(folder: Path, file: Path, without=()):
    """Make the database in `file`, leaving the tables in `without` empty."""
    file.parent.mkdir(parents=True)
    with closing(sqlite3.connect(file)) as connection, connection:
        connection.executescript((folder / "sqlite.sql").read_text())
        _insert(connection, folder, "?", without)


def load_postgresql(folder: Path, url):
    """Fill the empty database at `url`."""
    with psycopg.connect(url) as connection:
        connection.execute((folder / "postgresql.sql").read_text())
        _insert(connection, folder, "%s")


def _insert(connection, folder, placeholder, without=()):
    for table, row in read_lines(folder / "rows.jsonl"):
        if table not in without:
            statement = (
                f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join([placeholder] * len(row))})"
            )
            connection.execute(statement, [_stored(value) for value in row.values()])


def _readable(value):
    """Bytes become an object that shows as much of them as is text."""
    if not isinstance(value, bytes):
        return value
    if not value.startswith(b"LAGF"):
        return {"text": value.decode()}
    _, version, length = _PREFIX.unpack_from(value)
    end = _PREFIX.size + length
    arrays = base64.b64encode(value[end:]).decode()
    readable = {"format": version, "header": json.loads(value[_PREFIX.size : end]), "arrays": arrays}
    assert _stored(readable) == value
    return readable


def _stored(value):
    if not isinstance(value, dict):
        return value
    if "text" in value:
        return value["text"].encode()
    header = json.dumps(value["header"], separators=(",", ":")).encode()
    return _PREFIX.pack(b"LAGF", value["format"], len(header)) + header + base64.b64decode(value["arrays"])
