"""Kernels are cached between processes, a damaged cache is rebuilt, and importing writes nothing."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from lagfilter.solver.kernel_cache import source_digest

ROOT = Path(__file__).parents[2]
# One kernel for each kind of damage, so that a single process meets them all.
DAMAGES = {
    "emptied": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: bytes(range(256)) * 20,
    "zeroed": lambda content: bytes(len(content)),
    "first_byte": lambda content: flipped(content, 0),
    "inner_byte": lambda content: flipped(content, len(content) // 8),
    "last_byte": lambda content: flipped(content, len(content) - 1),
}
NAMES = [*DAMAGES, "misplaced", "unwritable", "intact"]
KERNELS = "from lagfilter.solver.jit import kernel\n" + "".join(
    f"@kernel()\ndef {name}(x):\n    return x + {number}\n" for number, name in enumerate(NAMES)
)
CALL = """
import json, sys, tiny
kernels = {name: getattr(tiny, name) for name in sys.argv[1:]}
values = [kernel(10) for kernel in kernels.values()]
print(json.dumps([values, [name for name, kernel in kernels.items() if kernel.stats.cache_misses]]))
"""
IMPORT_ALL = """
import importlib, pkgutil, lagfilter, lagfilter_client
for package in (lagfilter, lagfilter_client):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if not module.name.endswith("__main__"):
            print(importlib.import_module(module.name).__name__)
"""


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 0xFF]) + content[place + 1 :]


def python(folder, *arguments, **variables):
    """Run Python in `folder`, with `folder`/home as its home."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "NUMBA_"))}
    own = {"HOME": folder / "home", "PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'client'}"} | variables
    command = [sys.executable, "-B", "-c", *arguments]
    done = subprocess.run(
        command, cwd=folder, env=inherited | own, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done


def compiled(folder, names):
    """Call these kernels in a new process and check their values. Returns those that it had to compile."""
    (folder / "tiny.py").write_text(KERNELS)
    values, missed = json.loads(python(folder, CALL, *names).stdout)
    assert values == [10 + NAMES.index(name) for name in names]
    return missed


def test_damaged_files_are_rebuilt_where_they_can_be_and_the_rest_are_kept(tmp_path):
    assert compiled(tmp_path, NAMES) == NAMES
    files = {path.name.split("-")[0]: path for path in tmp_path.glob("home/.cache/lagfilter/*/*")}
    assert sorted(files) == sorted(NAMES)
    for name, damage in DAMAGES.items():
        files[name].write_bytes(damage(files[name].read_bytes()))
    files["misplaced"].write_bytes(files["intact"].read_bytes())
    files["unwritable"].unlink()
    files["unwritable"].mkdir()
    assert compiled(tmp_path, NAMES) == [*DAMAGES, "misplaced", "unwritable"]
    assert compiled(tmp_path, NAMES) == ["unwritable"]
    assert sorted(files["intact"].parent.iterdir()) == sorted(files.values())


def test_each_type_of_argument_has_a_file_in_the_chosen_folder(tmp_path):
    (tmp_path / "tiny.py").write_text(KERNELS)
    calls = "import tiny; print(tiny.emptied(1), tiny.emptied(0.5), len(tiny.emptied.stats.cache_misses))"
    assert python(tmp_path, calls, NUMBA_CACHE_DIR=tmp_path / "chosen").stdout.split() == ["1", "0.5", "2"]
    assert len(list(tmp_path.glob("chosen/lagfilter/*/*"))) == 2
    assert not (tmp_path / "home").exists()


def test_a_kernel_runs_without_a_cache_folder(tmp_path):
    (tmp_path / "home").write_text("a file, so no folder can be made in it")
    assert compiled(tmp_path, ["intact"]) == ["intact"]


def test_importing_any_module_creates_nothing(tmp_path, tmp_path_factory):
    # matplotlib makes a folder for its own settings and fonts. Only the modules that draw import it.
    imported = python(tmp_path, IMPORT_ALL, MPLCONFIGDIR=tmp_path_factory.mktemp("matplotlib")).stdout.split()
    assert "lagfilter.solver.jit" in imported
    assert len(imported) > 200
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "source", "counts"),
    [
        ("engine/constants.py", "SIZE = 1", True),
        ("engine/package/deeper/constants.py", "SIZE = 1", True),
        ("plan/nodes.py", "@kernel()", True),
        ("compiler.py", "import numba", True),
        ("plan/planner.py", "SIZE = 1", False),
    ],
)
def test_the_digest_follows_the_source_that_kernels_are_made_from(tmp_path, name, source, counts):
    path = tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(source)
    before = source_digest(tmp_path)
    path.write_text(f"{source}\nCHANGED = True")
    assert (source_digest(tmp_path) != before) == counts
