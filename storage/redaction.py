"""Keeping the credentials in URLs out of pages, logs and exports."""

import re
from urllib.parse import quote

# Greedy up to the last "@", because people leave "@" and "/" in passwords unescaped.
_USER_AND_PASSWORD = re.compile(r"(://[^\s/:]*):\S*@")
# Libraries decode the %20 in a password. A port, unlike a password, is a number.
_SPACED_PASSWORD = re.compile(r"(://[^\s/:\[]+):(?!\d+\b|\*\*\*@)[^\n@]{1,200}@")
_TOKEN_AS_USER = re.compile(r"((?:https?|tcp|tls|wss?)://)[^\s/:]+@", re.IGNORECASE)
_SECRET_PARAMETER = re.compile(
    r"([?&;][\w.-]{0,40}(?:password|passwd|pwd|token|secret|key|sig|signature|credential)=)[^\s&;'\"]+",
    re.IGNORECASE,
)


def redact(text: str) -> str:
    """Replace the passwords and tokens of every URL in `text` with asterisks."""
    text = _USER_AND_PASSWORD.sub(r"\1:***@", text)
    text = _SPACED_PASSWORD.sub(r"\1:***@", text)
    text = _TOKEN_AS_USER.sub(r"\1***@", text)
    return _SECRET_PARAMETER.sub(r"\1***", text)


def without_spaces(url: str) -> str:
    """The same URL with its white space escaped, so that `redact` can tell where it ends."""
    return re.sub(r"\s", lambda space: quote(space[0]), url)
