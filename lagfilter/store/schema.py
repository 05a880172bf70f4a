"""Bring a database's tables up to date, and tell whether they are."""

from functools import cache
from pathlib import Path

from sqlalchemy import Connection, column, exc, inspect, select, table

from lagfilter.store.database import Database, allow, lock

MIGRATIONS = Path(__file__).parent.parent / "migrations"
_FIRST_TABLES = {"jobs", "documents", "chunks", "workers", "tallies"}  # what every revision of ours has


@cache
def latest_revision() -> str:
    """The newest migration in this release. It is read from the file names, to avoid loading Alembic."""
    return max(path.name[:4] for path in MIGRATIONS.glob("versions/[0-9]*.py"))


class NewerSchema(Exception):
    """A later release has migrated this database."""


class TablesTaken(Exception):
    """Another application has tables with the names of ours."""


def current_revision(database: Database) -> str | None:
    """The last migration applied to the database, or None if it has had none."""
    with database.read() as connection:
        return _revision(connection)


def is_migrated(database: Database) -> bool:
    """Whether the database has all of this release's migrations. Raises NewerSchema if it has more."""
    return _is_latest(current_revision(database))


def migrate(database: Database) -> None:
    """Apply the missing migrations in one transaction. Several processes may call this at once."""
    if is_migrated(database):
        return

    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with database.write() as connection:
        allow(connection, statement_timeout=3600, lock_timeout=600, idle_in_transaction_session_timeout=60)
        lock(connection, "migrations")
        if _is_latest(_revision(connection)):
            return
        config.attributes.update(connection=connection, version_table=_version_table(connection))
        try:
            command.upgrade(config, "head")
        except exc.DBAPIError as error:
            if "already exists" not in str(error.orig):
                raise
            raise TablesTaken(
                f"Another application uses a name that lagfilter needs: {error.orig}. Give lagfilter a "
                "database of its own, or a schema of its own that comes first in its role's search_path."
            ) from None


def _is_latest(revision: str | None) -> bool:
    if (revision or "") > latest_revision():
        raise NewerSchema(
            f"The database is at revision {revision}, and this release knows only up to {latest_revision()}. "
            "Upgrade lagfilter, or restore a backup made before the upgrade."
        )
    return revision == latest_revision()


def _revision(connection: Connection) -> str | None:
    name = _version_table(connection)
    if not inspect(connection).has_table(name):
        return None
    revision: str | None = connection.scalar(select(table(name, column("version_num"))))
    return revision


def _version_table(connection: Connection) -> str:
    """The table that holds our revision: Alembic's usual one, unless another application had it first."""
    names = set(inspect(connection).get_table_names())
    foreign = "alembic_version" in names and not names >= _FIRST_TABLES
    return "lagfilter_version" if foreign or "lagfilter_version" in names else "alembic_version"
