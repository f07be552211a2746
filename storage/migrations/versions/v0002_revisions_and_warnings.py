"""Each run's warnings, its method's revision and eacop's release; and how long a model takes to load."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("problems", sa.Column("load_seconds", sa.Double()))
    op.add_column("methods", sa.Column("revision", sa.Integer()))
    op.add_column("runs", sa.Column("revision", sa.Integer()))
    op.add_column("runs", sa.Column("release", sa.Text(), nullable=False, server_default=""))
    op.add_column("runs", sa.Column("warnings", sa.Text(), nullable=False, server_default=""))

    # Only one release wrote the first format, and all its methods were at their first revision.
    not_imported = "study_id IN (SELECT id FROM studies WHERE spec IS NOT NULL)"
    op.execute(f"UPDATE methods SET revision = 1 WHERE {not_imported}")
    op.execute(
        f"UPDATE runs SET revision = 1, \"release\" = '0.1.0' WHERE updated IS NOT NULL AND {not_imported}"
    )
