"""The built-in examples: job files shipped in the wheel, or found in a checkout's examples/ folder."""

import json
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def example_files() -> dict[str, Path]:
    """Each example's file, by name."""
    shipped = _PACKAGE / "examples"
    folder = shipped if shipped.is_dir() else _PACKAGE.parent / "examples"
    return {path.stem: path for path in sorted(folder.glob("*.json"), key=lambda path: path.stem)}


def list_examples() -> list[dict[str, str]]:
    """Each example's `name`, `task` and `description`."""
    jobs = {name: json.loads(path.read_bytes()) for name, path in example_files().items()}
    return [
        {"name": name, "task": job.get("task", "filter"), "description": job.get("description", "")}
        for name, job in jobs.items()
    ]
