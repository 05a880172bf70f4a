"""The built-in examples: job files shipped in the wheel, or found in a checkout's examples/ folder."""

import json
from pathlib import Path

_PACKAGE = Path(__file__).parent


def example_files() -> dict[str, Path]:
    """Each example's file, by name. A job's name drops its `.json`; a table's keeps its `.csv`."""
    shipped = _PACKAGE / "examples"
    folder = shipped if shipped.is_dir() else _PACKAGE.parent / "examples"
    paths = [*folder.glob("*.json"), *folder.glob("*.csv")]
    return dict(sorted((path.name.removesuffix(".json"), path) for path in paths))


def list_examples() -> list[dict[str, str]]:
    """For each example job: its `name`, its `description`, and its `table`'s name (empty if it has none)."""
    files = example_files()
    return [
        {
            "name": name,
            "description": json.loads(path.read_bytes()).get("description", ""),
            "table": f"{name}.csv" if f"{name}.csv" in files else "",
        }
        for name, path in files.items()
        if path.suffix == ".json"
    ]
