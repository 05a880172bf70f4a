"""`lagfilter migrate`."""

from pathlib import Path

import click

from lagfilter.cli import startup


@click.command("migrate")
@startup.data_dir_option
def command(data_dir: Path | None) -> None:
    """Create or update the tables in LAGFILTER_DATABASE_URL. Safe to repeat."""
    startup.migrate(startup.start(data_dir=data_dir))
    click.echo("The database is up to date.")
