"""What `serve`, `worker` and `migrate` all do first."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from lagfilter.settings import Settings

data_dir_option = click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for the SQLite database and the embedded broker.  [default: lagfilter-data]",
)


def start(**options: Any) -> "Settings":
    """Read the settings, make the data folder if needed, and set up logging.

    Command-line `options` that were given override the environment.
    """
    # BLAS reads this when numpy is imported. Jobs run in parallel processes, and BLAS threads slow them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from pydantic import ValidationError

    from lagfilter import logs
    from lagfilter.settings import Settings

    try:
        settings = Settings(**{name: value for name, value in options.items() if value})
    except ValidationError as error:
        faults = [
            f"LAGFILTER_{str(fault['loc'][0]).upper()}: {fault['msg'].removeprefix('Value error, ')}"
            for fault in error.errors()
        ]
        raise click.ClickException("\n".join(faults)) from None
    if not (settings.database_url and settings.broker_url):
        try:
            settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            detail = f"Cannot make the data folder {settings.data_dir}: {error.strerror}."
            raise click.ClickException(f"{detail} Choose another with --data-dir.") from None
    logs.configure(settings.log_level)
    return settings


def migrate(settings: "Settings") -> None:
    """Bring the database's tables up to date, or end the command with the reason why not."""
    from lagfilter.store import schema
    from lagfilter.store.database import Database, Unavailable

    database = Database(settings.database)
    try:
        schema.migrate(database)
    except Unavailable as error:
        raise click.ClickException(f"Cannot use the database: {error}") from None
    except schema.NewerSchema as error:
        raise click.ClickException(str(error)) from None
    finally:
        database.close()
