"""Whether a run's method saw the residuals, and the names of a fit's parameters."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("runs", sa.Column("saw_residuals", sa.Boolean()))
    op.add_column("details", sa.Column("parameters", sa.JSON(none_as_null=True)))

    # No method saw residuals before this format. Of imported runs, nothing is known.
    not_imported = "study_id IN (SELECT id FROM studies WHERE spec IS NOT NULL)"
    op.execute(f"UPDATE runs SET saw_residuals = FALSE WHERE status = 'finished' AND {not_imported}")
