"""Reading a user's file as text."""

import math
import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from eacop import rules
from eacop.errors import InputError

Source = str | os.PathLike[str] | tuple[str, bytes]
"""A path, or an upload's name and content."""

MEGABYTE = 2**20
MAX_FILE_BYTES = 64 * MEGABYTE
MAX_TOML_BYTES = MEGABYTE

WESTERN = "Windows-1252"

_ENCODINGS = {
    "utf_8": "UTF-8",
    "cp1252": WESTERN,
    "utf_16": "UTF-16",
    "utf_16_le": "UTF-16",
    "utf_16_be": "UTF-16",
}
_PADDING = "\0\x1a"
# Western words have an accent here and there; another script read as Western is nothing but accents.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}")


class EncodingError(InputError):
    """A file whose encoding must be named. Whoever has a place for the name adds that to the `cause`."""

    @property
    def cause(self) -> str:
        return str(self.args[0])

    def __str__(self) -> str:
        return f"{self.cause} Save it as UTF-8."


class Decoded(NamedTuple):
    """Text with "\\n" line ends."""

    text: str
    encoding: str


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
    """Decode UTF-8, UTF-16 or Windows-1252, or else the `encoding`, which only a byte-order mark overrules.

    Args:
        expect: Words by which earlier releases told the code page.
    """
    from charset_normalizer import from_bytes

    if rules.earlier():
        encoding = encoding or rules.earlier_encoding(content, expect)
    # The library's ranking suits prose: it takes a table's "T (°C)" in UTF-8 for "T (Â°C)". So all that fit
    # are asked for, and UTF-8 comes first, which no other text is by chance.
    matches = from_bytes(content, cp_isolation=list(_ENCODINGS), threshold=math.inf)
    fitting = [codec for each in matches if _is_text(str(each)) for codec in each.could_be_from_charset]
    found = min(fitting, key=lambda codec: (codec != "utf_8", codec != "cp1252"), default="utf_8")
    is_marked = any(each.bom for each in matches)
    codec = found if is_marked else encoding or found
    refusal = EncodingError(f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}.")
    try:
        text = content.decode(codec)
    except LookupError:
        raise InputError(f"encoding is {encoding!r}. Give a name such as 'utf-8' or 'cp1250'.") from None
    except UnicodeError:
        raise refusal from None
    is_sure = is_marked or encoding or codec == "utf_8" or rules.earlier()
    if not _is_text(text) or (not is_sure and _GARBLED.search(text)):
        raise refusal
    text = text.lstrip("\ufeff").rstrip(_PADDING)
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), _ENCODINGS.get(codec, codec))


def _is_text(text: str) -> bool:
    return "\0" not in text.rstrip(_PADDING)


def read_text(source: Source, limit: int = MAX_FILE_BYTES) -> str:
    return decode(*read_bytes(source, limit)).text


def read_toml(source: Source) -> dict[str, Any]:
    name, content = read_bytes(source, MAX_TOML_BYTES)
    text = decode(name, content).text
    try:
        return tomllib.loads(text)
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
