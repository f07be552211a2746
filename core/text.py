"""Reading a user's file as text, however it was saved."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from eacop.errors import InputError

Source = str | os.PathLike[str] | tuple[str, bytes]
"""A path, or an upload's name and content."""

MEGABYTE = 2**20
MAX_FILE_BYTES = 64 * MEGABYTE
MAX_TOML_BYTES = MEGABYTE

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_CODE_PAGES = (
    *(f"Windows-{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257)),
    *("cp932", "GBK", "cp949", "cp850", "Mac-Roman", "Latin-1"),
)
# Western words have an accent here and there; another script read as Western is nothing but accents.
GARBLED = re.compile(r"[^\x00-\x7f]{3}")


class Decoded(NamedTuple):
    """Text with "\\n" line ends. `guessed` means that nothing in the file confirms its code page."""

    text: str
    encoding: str
    guessed: bool = False


def read_bytes(source: Source, limit: int = MAX_FILE_BYTES) -> tuple[str, bytes]:
    """Return the name and content of a file of at most `limit` bytes."""
    if isinstance(source, tuple):
        name, content = source
    else:
        path = Path(source).expanduser()
        name = path.name
        try:
            with path.open("rb") as file:
                content = file.read(limit + 1)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(content) > limit:
        raise InputError(f"{name} is larger than the limit of {limit // MEGABYTE} MB. Use a smaller file.")
    return name, content


def decode(name: str, content: bytes, encoding: str | None = None, expect: Iterable[str] = ()) -> Decoded:
    """Decode by byte-order mark, else as `encoding`, else as Unicode, else by a Windows code page.

    Of the code pages, the one in which most of the `expect`ed words appear is taken.
    """
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_wide(content)
    try:
        decoded = Decoded(content.decode(codec or "UTF-8"), codec or "UTF-8")
    except LookupError:
        raise InputError(f"encoding is {encoding!r}. Give a name such as 'utf-8' or 'cp1250'.") from None
    except UnicodeError as error:
        if codec:
            raise InputError(f"{name} is not valid {codec} ({error}). Save it again as UTF-8.") from None
        _refuse_damaged(name, content)
        decoded = _by_code_page(content, expect)
    text = decoded.text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as plain text, in UTF-8.")
    return decoded._replace(text=text.replace("\r\n", "\n").replace("\r", "\n"))


def read_text(source: Source, limit: int = MAX_FILE_BYTES) -> str:
    return decode(*read_bytes(source, limit)).text


def read_toml(source: Source) -> dict[str, Any]:
    name, content = read_bytes(source, MAX_TOML_BYTES)
    text, _, guessed = decode(name, content)
    try:
        fields = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} nests its brackets too deeply to be read. Flatten them.") from None
    except ValueError as error:
        position = re.search(r" \(at line (\d+), column \d+\)", str(error))
        if position is None:
            raise InputError(f"{name} is not valid TOML: {error}.") from None
        line = text.split("\n")[int(position[1]) - 1].strip()[:80]
        raise InputError(
            f"{name}, line {position[1]}: {line!r} is not valid TOML ({str(error)[: position.start()]}). "
            'Put text in straight "quotes", write decimals with a point, and give each key once.'
        ) from None
    if guessed and GARBLED.search(str(fields)):
        raise InputError(f"{name} is in a code page that cannot be told from the file. Save it as UTF-8.")
    return fields


def _unmarked_wide(content: bytes) -> str | None:
    """UTF-16 without a mark shows itself by a zero in every other byte."""
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4 or min(even, odd) > len(head) // 8:
        return None
    return "UTF-16-LE" if odd > even else "UTF-16-BE"


def _refuse_damaged(name: str, content: bytes) -> None:
    """UTF-8 with a stray byte would read as nonsense in any code page."""
    text = content.decode(errors="replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) - stray > 2 * stray:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{name}, line {line}: the file mixes UTF-8 with another encoding. Retype that line."
        )


def _by_code_page(content: bytes, expect: Iterable[str]) -> Decoded:
    informative = [word.casefold() for word in expect if not word.isascii()]
    best, most = Decoded("", ""), -1
    for page in _CODE_PAGES:
        try:
            text = content.decode(page)
        except UnicodeError:
            continue
        found = sum(word in text.casefold() for word in informative)
        if found > most:
            best, most = Decoded(text, page, guessed=found == 0), found
        if most == len(informative):
            break
    return best
