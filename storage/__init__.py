"""The workspace: our database, which is the record, and its mirror in MLflow."""

from typing import TYPE_CHECKING

import lazy_loader

from eacop.storage.redaction import redact

if TYPE_CHECKING:
    from eacop.storage.workspace import Workspace

__all__ = ["Workspace", "redact"]

# Workers share this package's values, and should not pay for SQLAlchemy.
__getattr__, *_ = lazy_loader.attach(__name__, submod_attrs={"workspace": ["Workspace"]})
