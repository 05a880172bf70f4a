"""Changes to the OpenAPI schemas, so that types generated from them fit what we take and send."""

import json
from typing import Any

from pydantic import BaseModel

from lagfilter.tables.options import SeriesColumns, TableOptions

TABLE_MODELS: list[type[BaseModel]] = [SeriesColumns, TableOptions]
# Fields that their models declare as plain objects, because they belong to a layer that those cannot import.
_OBJECTS = {
    ("JobRequest", "table"): "TableOptions",
    ("IdentifyRequest", "table"): "TableOptions",
    ("Observations", "columns"): "SeriesColumns",
    ("Input", "columns"): "SeriesColumns",
    ("FitReport", "model"): "Model",
    ("Identified", "unknown_start"): "Initial",
}


def without_defaults(schema: dict[str, Any]) -> dict[str, Any]:
    """Move each field's default into its description.

    Generators take a field with a default to be always there. So a request's type would demand it.
    """
    for field in schema.get("properties", {}).values():
        if (default := field.pop("default", None)) not in (None, [], {}) and "$ref" not in field:
            field["description"] = f"{field.get('description', '')} Default: `{json.dumps(default)}`.".strip()
    return schema


def add_missing_types(schemas: dict[str, Any]) -> None:
    """Say what is in the `_OBJECTS`, and which shorter forms a request may take."""
    for (model, name), content in _OBJECTS.items():
        field, reference = schemas[model]["properties"][name], {"$ref": f"#/components/schemas/{content}"}
        typed = {"anyOf": [reference, {"type": "null"}]} if "anyOf" in field else reference
        schemas[model]["properties"][name] = typed | {"description": field["description"]}
    for field in schemas["SeriesColumns"]["properties"].values():
        if field.get("anyOf", [{}])[0].get("type") == "array":
            field["anyOf"].insert(0, field["anyOf"][0]["items"])
    choices = schemas["SeriesColumns"]["properties"]["where"]
    choice = {"type": ["string", "number", "boolean"]}
    choices["additionalProperties"] = {"anyOf": [choice, {"type": "array", "items": choice}]}
    run_parameters = {"type": "object", "additionalProperties": {"type": ["string", "integer"]}}
    for request in ("JobRequest", "IdentifyRequest"):
        options = {"$ref": "#/components/schemas/TableOptions"}
        by_file = {
            "type": "object",
            "additionalProperties": {
                "anyOf": [options, {"type": ["string", "number", "array", "null"]}, run_parameters]
            },
            "description": "With options by file name.",
        }
        schemas[request]["properties"]["table"]["anyOf"].insert(1, by_file)
    own = {
        "job": {
            "type": "string",
            "description": "The id of a job, whose model this takes, as it was fitted.",
        },
        "run": {"type": "string", "description": "One of that job's runs, whose parameters this takes."},
    }
    fields = schemas["Model"]["properties"] | own
    schemas["EarlierModel"] = {"type": "object", "properties": fields, "required": ["job"]}
    for request in ("JobRequest", "StreamRequest"):
        field = schemas[request]["properties"]
        field["model"] = {"anyOf": [field["model"], {"$ref": "#/components/schemas/EarlierModel"}]}
    series = {"type": "object", "additionalProperties": {"$ref": "#/components/schemas/Observations"}}
    schemas["JobResult"]["properties"]["observations"]["anyOf"][0] = series
