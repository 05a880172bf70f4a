"""`lagfilter run`: its options. The work is imported only when it is wanted, so that --help is instant."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from lagfilter.worker import garbage

RESULT_FORMATS = ("json", "csv", "npz", "xlsx", "jsonl")
PLOT_FORMATS = ("png", "svg")


class _Destination(click.Path):
    """A file to write, checked before the job runs and not after."""

    def __init__(self, formats: tuple[str, ...]) -> None:
        super().__init__(dir_okay=False, writable=True, path_type=Path)
        self.suffixes = [f".{name}" for name in formats]

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        path = Path(str(super().convert(str(value), param, ctx)))
        if path.suffix.lower() not in self.suffixes:
            self.fail(f"the name sets the format: end it with {', '.join(self.suffixes)}.", param, ctx)
        if not path.parent.is_dir():
            self.fail(f"there is no folder {path.parent}.", param, ctx)
        return path


def where_and_what(command: Callable[..., None]) -> Callable[..., None]:
    """The options that say where to run a job, and which files to write."""
    for option in (
        click.option("--run", "run_name", metavar="NAME", help="Print, write and draw this one of the runs."),
        click.option("--plot", type=_Destination(PLOT_FORMATS), help="Draw the result: .png or .svg."),
        click.option(
            "--out", type=_Destination(RESULT_FORMATS), help="Write it: .json, .csv, .npz, .xlsx or .jsonl."
        ),
        click.option(
            "--key", metavar="KEY", envvar="LAGFILTER_API_KEY", show_envvar=True, help="Its API key."
        ),
        click.option("--url", metavar="URL", help="Run on the service at this address, not in this process."),
    ):
        command = option(command)
    return command


@click.command("run")
@click.argument("job", type=click.File("rb"))
@click.option(
    "--data",
    type=click.File("rb"),
    multiple=True,
    help="A table that `columns` refers to. Repeat it for several.",
)
@where_and_what
def command(**options: Any) -> None:
    """Run one JOB, a JSON or YAML file or - for standard input, and print a summary.

    Exits with 0 if it succeeded, 1 if it failed, 2 if the request is invalid, 3 if the service
    cannot be used, and 130 if it was interrupted.
    """
    with garbage.starting():
        from lagfilter.cli.run.execute import run

    run(**options)
