"""Moved to `eacop.result`."""

from eacop.result import Trace, TraceRecorder

__all__ = ["Trace", "TraceRecorder"]
