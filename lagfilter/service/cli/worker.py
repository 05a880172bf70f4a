"""`lagfilter worker`."""

import os
import platform
import sys
from pathlib import Path

import click

from lagfilter.service.cli import startup


@click.command("worker")
@click.option(
    "--concurrency", type=click.IntRange(min=1), help="Jobs at once.  [default: one a core, up to 8]"
)
@startup.data_dir_option
@click.option("--supervised-as", hidden=True)
def command(concurrency: int | None, data_dir: Path | None, supervised_as: str | None) -> None:
    """Run jobs from LAGFILTER_DATABASE_URL, woken through LAGFILTER_BROKER_URL."""
    settings = startup.start(concurrency=concurrency, data_dir=data_dir)

    from lagfilter.worker.pool import Worker
    from lagfilter.worker.supervisor import end_with_parent

    if supervised_as:
        end_with_parent()
    sys.exit(Worker(settings, supervised_as or f"{platform.node()}-{os.getpid()}").work())
