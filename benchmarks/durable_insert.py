"""The floor for a stream's update: a bare route that makes one durable insert, on the same stack.

python -m benchmarks.durable_insert FILE PORT
"""

import sqlite3
import sys
from typing import Any

import uvicorn
from fastapi import FastAPI


def main(path: str, port: str) -> None:
    database = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE log (body TEXT)")
    app = FastAPI()

    @app.post("/")
    def insert(body: dict[str, Any]) -> dict[str, int | None]:
        return {"sequence": database.execute("INSERT INTO log VALUES (?)", [repr(body)]).lastrowid}

    uvicorn.run(app, port=int(port), access_log=False, timeout_keep_alive=3600)


if __name__ == "__main__":
    main(*sys.argv[1:])
