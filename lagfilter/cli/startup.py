"""What `serve`, `worker` and `migrate` all do first."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from pydantic import ValidationError

    from lagfilter.settings import Settings
    from lagfilter.store.database import Database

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

    from lagfilter.worker import garbage

    garbage.collect_seldom()

    from pydantic import ValidationError

    from lagfilter import logs
    from lagfilter.settings import Settings

    try:
        settings = Settings(**{name: value for name, value in options.items() if value})
    except ValidationError as error:
        raise click.ClickException(faults_in_settings(error)) from None
    if settings.broker_url:
        from lagfilter.worker import redis_url

        try:
            redis_url.for_kombu(settings.broker_url)
        except ValueError as error:
            raise click.ClickException(f"LAGFILTER_BROKER_URL: {error}") from None
    if not (settings.database_url and settings.broker_url):
        try:
            settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            detail = f"Cannot make the data folder {settings.data_dir}: {error.strerror}."
            raise click.ClickException(f"{detail} Choose another with --data-dir.") from None
    logs.configure(settings.log_level)
    return settings


def faults_in_settings(error: "ValidationError") -> str:
    """A line for each, which names its variable. The value is left out, since it may be a secret."""
    return "\n".join(
        f"LAGFILTER_{str(fault['loc'][0]).upper()}: {fault['msg'].removeprefix('Value error, ')}"
        for fault in error.errors()
    )


@contextmanager
def database(settings: "Settings") -> Iterator["Database"]:
    """The database for the length of a block. A fault in using it ends the command, with the reason."""
    from lagfilter.store import schema
    from lagfilter.store.database import Database, Unavailable

    try:
        with closing(Database(settings.database, settings.lock_seconds)) as opened:
            yield opened
    except Unavailable as error:
        raise click.ClickException(f"Cannot use the database: {error}") from None
    except (schema.NewerSchema, schema.TablesTaken) as error:
        raise click.ClickException(str(error)) from None


def migrate(settings: "Settings") -> None:
    """Bring the database's tables up to date, or end the command with the reason why not."""
    from lagfilter.store import schema

    with database(settings) as opened:
        schema.migrate(opened)


def refuse_newer_schema(settings: "Settings") -> None:
    """End the command if a later release has migrated the database. One that is down now may come up."""
    from lagfilter.store import schema
    from lagfilter.store.database import Unavailable

    with database(settings) as opened, suppress(Unavailable):
        schema.is_migrated(opened)
