"""Bring a database's tables up to date, and tell whether they are."""

from functools import cache
from pathlib import Path

from sqlalchemy import column, inspect, select, table

from lagfilter.store.database import Database, lock

MIGRATIONS = Path(__file__).parent.parent / "migrations"


@cache
def latest_revision() -> str:
    """The newest migration in this release. It is read from the file names, to avoid loading Alembic."""
    return max(path.name[:4] for path in MIGRATIONS.glob("versions/[0-9]*.py"))


def current_revision(database: Database) -> str | None:
    """The last migration applied to the database, or None if it has had none."""
    with database.read() as connection:
        if not inspect(connection).has_table("alembic_version"):
            return None
        revision: str | None = connection.scalar(select(table("alembic_version", column("version_num"))))
        return revision


class NewerSchema(Exception):
    """A later release has migrated this database."""


def migrate(database: Database) -> None:
    """Apply the missing migrations in one transaction. Several processes may call this at once."""
    revision = current_revision(database) or ""
    if revision > latest_revision():
        raise NewerSchema(
            f"The database is at revision {revision}, and this release knows only up to {latest_revision()}. "
            "Upgrade lagfilter, or restore a backup made before the upgrade."
        )
    if revision == latest_revision():
        return

    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with database.write() as connection:
        lock(connection, "migrations")
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
