"""The workspace: our database, which is the record, and its mirror in MLflow."""

from typing import TYPE_CHECKING

from eacop.lazy import lazy_exports
from eacop.storage.redaction import redact

if TYPE_CHECKING:
    from eacop.storage.workspace import Workspace

__all__ = ["Workspace", "redact"]

# Workers share this package's values, and should not pay for SQLAlchemy.
__getattr__ = lazy_exports(__name__, Workspace="workspace")
