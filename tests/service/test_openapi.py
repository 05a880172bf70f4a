"""The OpenAPI document tells the truth."""

import json
import re
import subprocess
import sys

import jsonschema_rs

from tests.harness.jobs import discrete_job, small_job
from tests.harness.server import Server

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_the_example_runs(server):
    operation = server.http.get("/openapi.json").json()["paths"]["/v1/jobs"]["post"]
    path = server.finish(operation["requestBody"]["content"]["application/json"]["example"])
    assert len(server.result(path)["mean"]) == 5


def test_the_docs_page_loads_nothing_from_elsewhere(server):
    links = re.findall(r'(?:src|href)="([^"]+)"', server.http.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert re.match("/[^/]", link)
        assert server.http.get(link).status_code == 200


def test_generated_types_would_accept_a_plain_job_and_leave_nothing_untyped(server):
    """openapi-typescript demands each field that has a default, and makes `unknown` of an open object."""
    document = server.http.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    assert '"additionalProperties": true' not in json.dumps(schemas)
    for name in ("JobRequest", "Model", "Sensor", "Options", "StreamRequest", "TableOptions", "JobEstimate"):
        assert not any("default" in field for field in schemas[name]["properties"].values())
    events = document["paths"]["/v1/jobs/{job_id}/events"]["get"]["responses"]["200"]["content"]
    assert {"$ref": "#/components/schemas/JobEstimate"} in events["text/event-stream"]["schema"]["anyOf"]

    def validate(value, name):
        jsonschema_rs.validate(
            {"$ref": f"#/components/schemas/{name}", "components": {"schemas": schemas}}, value
        )

    validate(small_job(observations={"probe": {"columns": {"times": "t", "values": ["y"]}}}), "JobRequest")
    job = discrete_job(rows=60, delay=1) | {"task": "fit", "fit": {"h": {"min": 1, "max": 3}}}
    job["model"]["parameters"], job["model"]["dynamics"]["terms"][1]["delay"] = {"h": 1}, "h"
    result = server.result(server.finish(job))
    validate(result, "JobResult")
    assert result["fit"]["profiles"]
    assert set(result["fit"]) == set(schemas["FitReport"]["properties"])
    assert set(result) <= set(schemas["JobResult"]["properties"])
    assert result["sensors"]["probe"]["whiteness"]
    simulated = small_job(task="simulate", output={}, observations={"probe": {"times": [1, 2]}})
    validate(server.result(server.finish(simulated)), "JobResult")


def test_schemathesis_finds_no_500_and_no_answer_outside_the_schema(tmp_path):
    with Server(tmp_path, max_work_seconds=5, max_result_bytes=10**7) as server:
        job_id = server.finish(small_job())[-32:]
        stream_id = server.http.post("/v1/streams", json={"model": small_job()["model"]}).json()["id"]
        # Real ids, or nearly every answer would be a 404. Event streams do not end, so they are left out.
        (tmp_path / "schemathesis.toml").write_text(
            f"""
            [[operations]]
            include-method = ["GET", "POST"]
            parameters = {{ "path.job_id" = "{job_id}", "path.stream_id" = "{stream_id}" }}
            """
        )
        options = f"--checks {CHECKS} --seed 1 --max-examples 15 --phases examples,fuzzing --no-color"
        options += " --exclude-path-regex events$ --generation-database none --suppress-health-check all"
        command = [
            sys.executable,
            "-m",
            "schemathesis.cli",
            "run",
            f"{server.url}/openapi.json",
            *options.split(),
        ]
        ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert ended.returncode == 0, ended.stdout + ended.stderr
        answers = [line for line in server.records() if line["message"] == "request"]
        assert len(answers) > 100
        assert any(line["status"] == 200 and line["path"].endswith("/result") for line in answers)
        assert "unexpected error" not in server.log()
