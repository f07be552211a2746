"""The rules by which a model and its data are read. A stored study keeps those that it was made under.

They are set while a model is loaded. Code that needs them later must note them then.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from eacop.errors import InputError

_EARLIER = ContextVar("earlier", default=False)


def earlier() -> bool:
    """Whether the model belongs to a study that is older than the workspace's format 0006."""
    return _EARLIER.get()


@contextmanager
def reading(*, as_earlier: bool) -> Iterator[None]:
    token = _EARLIER.set(as_earlier)
    try:
        yield
    finally:
        _EARLIER.reset(token)


def refuse(doubt: str, warnings: list[str]) -> None:
    """Refuse input that has two readings. An earlier run has taken one of them, so it gets a warning."""
    if not earlier():
        raise InputError(doubt)
    warnings.append(doubt)
