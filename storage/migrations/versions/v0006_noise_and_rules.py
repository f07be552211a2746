"""The noise that a fit found, a run's failures and labels, and the rules by which a study's data are read."""

import re

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_FAILURES = re.compile(r"(\d[\d,]*) evaluations? failed\.")


def upgrade() -> None:
    op.add_column("details", sa.Column("noise", sa.JSON(none_as_null=True)))
    op.add_column("details", sa.Column("categories", sa.JSON(none_as_null=True)))
    op.add_column("problems", sa.Column("earlier", sa.Boolean(), nullable=False, server_default=sa.true()))
    op.add_column("runs", sa.Column("failures", sa.BigInteger(), nullable=False, server_default="0"))

    # Until now only a run's message held that count.
    db = op.get_bind()
    rows = db.execute(sa.text("SELECT run_id, message FROM details WHERE message LIKE '% failed.%'")).all()
    counts = [
        {"id": run_id, "failures": int(found[1].replace(",", ""))}
        for run_id, message in rows
        if (found := _FAILURES.search(message))
    ]
    if counts:
        db.execute(sa.text("UPDATE runs SET failures = :failures WHERE id = :id"), counts)
