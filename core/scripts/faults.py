"""Saying where in the user's own files something went wrong."""

import inspect
import re
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eacop.errors import EacopError


def describe(error: BaseException, root: Path | None, kind: str = "model") -> str:
    """As in "model.py, line 12: ZeroDivisionError: division by zero"."""
    frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((error.filename, error.lineno))
        what = f"{type(error).__name__}: {error.msg}"
    elif isinstance(error, SystemExit):
        what = f"The {kind} called exit({'' if error.code is None else repr(error.code)})."
    elif isinstance(error, EacopError):
        what = str(error)
    else:
        what = f"{type(error).__name__}: {error}".removesuffix(": ")
    return _place(reversed(frames), root) + what


def place_of(function: Any, root: Path | None) -> str:
    """Where a function of the user's is defined."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    return _place([(code.co_filename, code.co_firstlineno)], root) if code else ""


def place_in_dump(stack: str, root: Path | None) -> str:
    """The innermost line of the user's in a stack that `faulthandler` printed."""
    return _place(re.findall(r'File "(.*)", line (\d+)', stack), root)


def _place(frames: Iterable[tuple[str, object]], root: Path | None) -> str:
    for filename, line in frames:
        if root is not None and Path(filename).is_relative_to(root):
            inner = Path(filename).relative_to(root)
            if "site-packages" not in inner.parts:
                return f"{inner.as_posix()}, line {line}: "
    return ""
