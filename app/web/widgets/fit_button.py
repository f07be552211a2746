"""Merged into app.web.widgets.one_click."""

from eacop.app.web.widgets.one_click import start_fit

__all__ = ["start_fit"]
