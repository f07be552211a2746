"""The version of a method file, and the run's clock at each entry of its curve."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("methods", sa.Column("method_version", sa.Text(), nullable=False, server_default=""))
    op.add_column("details", sa.Column("trace_seconds", sa.LargeBinary()))
