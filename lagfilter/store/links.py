"""Tokens that let their bearer read one job's or stream's events for a short time.

A token is random, so it tells nothing about a key, and only its hash is stored.
"""

import hashlib
import secrets

from sqlalchemy import select

from lagfilter.store.database import Database, Now
from lagfilter.store.job_tables import links


def create(database: Database, owner: str, topic: str, seconds: float) -> tuple[str, float]:
    """A new token for the job or stream whose id is `topic`, and when it expires. Clears expired ones."""
    token = secrets.token_urlsafe(32)
    link = {"digest": _digest(token), "owner": owner, "topic": topic, "expires_at": Now() + seconds}
    expired = select(links.c.digest).where(links.c.expires_at < Now()).with_for_update(skip_locked=True)
    with database.write() as connection:
        connection.execute(links.delete().where(links.c.digest.in_(expired.correlate(None))))
        return token, connection.execute(
            links.insert().values(link).returning(links.c.expires_at)
        ).scalar_one()


def owner_of(database: Database, token: str, topic: str) -> str | None:
    """Who made the token, if it is for this job or stream and has not expired."""
    query = select(links).where(links.c.digest == _digest(token), links.c.expires_at > Now())
    with database.read() as connection:
        link = connection.execute(query).first()
    return link.owner if link and link.topic == topic else None


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()
