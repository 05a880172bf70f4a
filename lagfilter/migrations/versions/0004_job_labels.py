"""A job's description and the names of its files, in its row, so that jobs can be listed and searched."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

# In format 1 a request has 16 bytes and then JSON, whose first field is the description if there is one.
_BEFORE_DESCRIPTION = b'[{"description":'
_HEAD_BYTES, _PAGE = 25_000, 500


def upgrade() -> None:
    op.add_column("jobs", sa.Column("description", sa.Text))
    op.add_column("jobs", sa.Column("files", sa.JSON, nullable=False, server_default="[]"))
    op.add_column("jobs", sa.Column("keywords", sa.Text, nullable=False, server_default=""))
    heads = sa.text(
        f"SELECT job_id, substr(data, 17, {_HEAD_BYTES}) FROM documents "
        f"WHERE name = 'request' AND part = 0 AND job_id > :last ORDER BY job_id LIMIT {_PAGE}"
    )
    update = sa.text("UPDATE jobs SET description = :text, keywords = :keywords WHERE id = :id")
    connection, last = op.get_bind(), ""
    while page := connection.execute(heads, {"last": last}).all():
        for last, head in page:
            if bytes(head).startswith(_BEFORE_DESCRIPTION):
                text, _ = json.JSONDecoder().raw_decode(
                    bytes(head).decode("latin-1"), len(_BEFORE_DESCRIPTION)
                )
                if text is not None:
                    text = text.replace("\0", "\ufffd").encode(errors="replace").decode()
                    connection.execute(update, {"text": text, "keywords": text.casefold(), "id": last})
