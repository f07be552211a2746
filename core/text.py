"""Reading a user's file as text."""

import math
import os
import re
import tomllib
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

_SHOWN = {"utf_8": "UTF-8", "utf_16": "UTF-16", "cp1252": WESTERN}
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


def decode(name: str, content: bytes, encoding: str | None = None) -> Decoded:
    """Decode UTF-8, UTF-16 with its byte-order mark, or else the `encoding`, by default Windows-1252."""
    from charset_normalizer import from_bytes

    encoding = encoding or rules.earlier_encoding(content)
    matches = from_bytes(content, cp_isolation=["utf_8", "utf_16", encoding or "cp1252"], threshold=math.inf)
    # The library's own choice suits prose: it takes a table's "T (°C)" in UTF-8 for "T (Â°C)".
    match = min(matches, key=lambda each: each.encoding != "utf_8" or "\0" in str(each), default=None)
    text = str(match).lstrip("\ufeff").rstrip("\0\x1a")
    if not match or "\0" in text or (match.encoding == "cp1252" and not encoding and _GARBLED.search(text)):
        raise EncodingError(f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}.")
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), _SHOWN.get(match.encoding, match.encoding))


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
