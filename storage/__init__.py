"""The workspace: our database, which is the record, and its mirror in MLflow."""

from typing import TYPE_CHECKING, Any

from eacop.storage.redaction import redact

if TYPE_CHECKING:
    from eacop.storage.workspace import Workspace

__all__ = ["Workspace", "redact"]


def __getattr__(name: str) -> Any:
    # Workers share this package's records, and should not pay for SQLAlchemy.
    if name == "Workspace":
        from eacop.storage.workspace import Workspace

        return Workspace
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
