"""A job's runs in each kind of database."""

import numpy as np
from sqlalchemy import event, func, select
from sqlalchemy.engine import Engine

from lagfilter.store import codec, jobs, queue, results, runs, upkeep
from lagfilter.store.job_tables import documents
from lagfilter.store.job_tables import runs as runs_table


def test_runs_are_stored_in_a_few_statements_and_expire_with_their_job(database):
    run_rows = {f"é/{k}": range(2 * k, 2 * k + 2) for k in range(500)}
    request, common = codec.encode({"runs": "long"}), codec.encode({"runs": None})
    submission = jobs.Submission("filter", 1000, request, "", run_rows=run_rows, common_request=common)
    ends = {name: ({"step": rows.start}, [{"time": 1, "lags": [0]}]) for name, rows in run_rows.items()}
    statements = []

    def count(connection, cursor, statement, *_):
        statements.append(statement)

    event.listen(Engine, "before_cursor_execute", count)
    try:
        job = jobs.create(database, "", submission, None, 10)
        queue.claim(database, 60).succeed({}, [], (0, {"times": np.arange(1000.0)}), ends | {"é/7": "no\0pe"})
    finally:
        event.remove(Engine, "before_cursor_execute", count)
    assert len(statements) < 30
    assert runs.find(database, job.id, "é/7") == ("é/7", 14, 16, "no\ufffdpe")
    assert runs.find(database, job.id, "\0") is None
    assert [run.name for run in runs.from_row(database, job.id, 997)] == ["é/498", "é/499"]
    assert "é/499" in runs.names_near(database, job.id, "é/499x\0")
    assert results.read_summary(database, job.id, "é/321") == {"step": 642}
    assert results.read_grid(database, job.id, 0, "é/321")["time"] == 1
    assert results.read_common_request(database, job.id) == {"runs": None}
    assert upkeep.delete_old_jobs(database, -1, 10) == 1
    with database.read() as connection:
        assert [
            connection.scalar(select(func.count()).select_from(each)) for each in (runs_table, documents)
        ] == [0, 0]
