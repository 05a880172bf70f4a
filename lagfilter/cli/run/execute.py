"""`lagfilter run`: read the job, run it here or on a service, and report."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NoReturn

import click

from lagfilter.cli.run import local
from lagfilter.cli.run.invocation import FAILED, INTERRUPTED, INVALID, Invocation, Stopped
from lagfilter.cli.run.summary import summarise
from lagfilter.formats.yaml_input import job_file_as_json
from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.tables import TableFile


def run(
    job: IO[bytes] | bytes,
    data: Sequence[IO[bytes]],
    url: str | None,
    key: str | None,
    out: Path | None,
    plot: Path | None,
    run_name: str | None,
) -> None:
    """Run a job file, or JSON, and print its summary. On failure, print the reason and exit with its code."""
    if url:
        from lagfilter.cli.run import remote  # its HTTP client is slow to import
    try:
        job_name, *names = (Path(getattr(file, "name", "<stdin>")) for file in (job, *data))
        for source in (job_name, *names):
            if out and out.exists() and source.exists() and out.samefile(source):
                raise Stopped(INVALID, f"--out {out} would overwrite an input. Choose another name.")
        files = [TableFile(name.name, file.read()) for name, file in zip(names, data, strict=True)]
        text = job if isinstance(job, bytes) else job_file_as_json(job.read(), job_name.name, local.limits())
        invocation = Invocation(text, files, out, plot, run_name)
        with _progress_bar() as progress:
            result = remote.run(invocation, url, key, progress) if url else local.run(invocation, progress)
    except InvalidProblem as error:
        faults = (f"  {f.pointer}: {f.detail}" if f.pointer else f"  {f.detail}" for f in error.errors)
        _exit(INVALID, "\n".join(["The job is not valid.", *faults]))
    except SolveFailed as error:
        _exit(FAILED, f"The job failed. {error}")
    except Stopped as error:
        _exit(*error.args)
    except MemoryError:
        _exit(FAILED, "There is not enough memory for this job.")
    except KeyboardInterrupt:
        _exit(INTERRUPTED, "Interrupted.")
    for line in summarise(result):
        click.echo(line)
    for warning in result["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    for path in filter(None, (out, plot)):
        click.echo(f"wrote {path}")


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, float], None]]:
    if not sys.stderr.isatty():
        yield lambda stage, fraction: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn

    columns = (SpinnerColumn(), *Progress.get_default_columns())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("checking", total=1)
        yield lambda stage, fraction: bar.update(task, description=stage, completed=fraction)


def _exit(code: int, message: str) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(code)
