"""The rules by which a model and its data are read. A stored study keeps those that it was made under.

They are set while a model is loaded. Code that needs them later must note them then.
"""

import codecs
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from eacop.errors import InputError

_EARLIER = ContextVar("earlier", default=False)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gbk", "cp949", "cp850", "mac_roman", "latin_1"),
)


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


def refuse(doubt: str | InputError, warnings: list[str]) -> None:
    """Refuse input that has two readings. An earlier run has taken one of them, so it gets a warning."""
    if not earlier():
        raise InputError(doubt) if isinstance(doubt, str) else doubt
    warnings.append(str(doubt))


def earlier_encoding(content: bytes, expect: Iterable[str] = ()) -> str | None:
    """For a stored file, which cannot be given one afterwards, the encoding that earlier releases assumed.

    Of the code pages, that is the first in which most of the `expect`ed words appear.
    """
    if not earlier():
        return None
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf_32"
    if b"\0" in content.rstrip(b"\0\x1a"):
        return "utf_16_le" if content[1::2].count(0) > content[::2].count(0) else "utf_16_be"
    texts = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            texts[page] = content.decode(page).casefold()
    words = [word.casefold() for word in expect if not word.isascii()]
    return max(texts, key=lambda page: sum(word in texts[page] for word in words))
