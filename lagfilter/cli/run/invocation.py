"""What a local and a remote run share: the inputs, the exit codes, and writing a file."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from lagfilter.solver.errors import InvalidProblem
from lagfilter.tables import TableFile

FAILED, INVALID, UNAVAILABLE, INTERRUPTED = 1, 2, 3, 130


class Stopped(Exception):
    """Ends the command without a result. The arguments are the exit code and the message."""


@dataclass(frozen=True)
class Invocation:
    """What to run, and where its files go."""

    job: bytes
    """The job as JSON, even if its file was YAML."""
    files: list[TableFile]
    """The tables given with --data."""
    out: Path | None
    plot: Path | None
    run: str | None
    """The one run to report, if any."""

    def require_suited(self, runs: int) -> None:
        """Stop unless the options suit a job with so many runs."""
        if self.run is not None and not runs:
            raise Stopped(INVALID, "The job has no runs. Leave out --run.")
        if self.plot and runs and self.run is None:
            raise Stopped(INVALID, "Each run has its own picture. Choose one with --run NAME.")


def save(path: Path, pieces: Iterable[bytes]) -> None:
    """Write a file whole or not at all."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with unfinished.open("wb") as file:
            file.writelines(pieces)
        unfinished.replace(path)
    except OSError as error:
        raise Stopped(FAILED, f"Cannot write {path}: {error.strerror}.") from None
    except InvalidProblem as error:  # the job was valid, but its result does not suit the format
        raise Stopped(FAILED, f"Cannot write {path}. {error.errors[0].detail}") from None
    finally:
        if os.path.exists(unfinished):
            unfinished.unlink()


def format_of(path: Path) -> str:
    """The format that a file's extension names, such as `csv`."""
    return path.suffix[1:].lower()
