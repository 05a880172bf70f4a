"""`lagfilter worker`."""

import os
import platform
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from lagfilter.cli import startup

if TYPE_CHECKING:
    from lagfilter.settings import Settings


@click.command("worker")
@click.option(
    "--concurrency", type=click.IntRange(min=1), help="Jobs at once.  [default: the cores, up to 8]"
)
@startup.data_dir_option
@click.option("--check", is_flag=True, help="Start nothing; succeed if a worker on this host is alive.")
@click.option("--supervised-as", hidden=True)
def command(concurrency: int | None, data_dir: Path | None, check: bool, supervised_as: str | None) -> None:
    """Run jobs from LAGFILTER_DATABASE_URL, woken through LAGFILTER_BROKER_URL."""
    settings = startup.start(concurrency=concurrency, data_dir=data_dir)
    this_host = f"{platform.node()}:"
    if check:
        _check(settings, this_host)
        return
    startup.refuse_newer_schema(settings)

    from lagfilter.worker.pool import Worker
    from lagfilter.worker.supervisor import end_with_parent

    if supervised_as:
        end_with_parent()
    sys.exit(Worker(settings, supervised_as or f"{this_host}{os.getpid()}").work())


def _check(settings: "Settings", prefix: str) -> None:
    from lagfilter.store import upkeep

    with startup.database(settings) as database:
        names = upkeep.live_workers(database, settings.lease_seconds)
    if not any(name.startswith(prefix) for name in names):
        raise click.ClickException(f"No worker on this host has reported in {settings.lease_seconds:g} s.")
