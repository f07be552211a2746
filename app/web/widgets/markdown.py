"""Merged into app.web.widgets.basics."""

from eacop.app.web.widgets.basics import plain

__all__ = ["plain"]
