"""Keeping the credentials in URLs out of pages, logs and exports."""

import re

# Greedy up to the last "@", because people leave "@" and "/" in passwords unescaped.
_USER_AND_PASSWORD = re.compile(r"(://[^\s/:@]*):\S*@")
_TOKEN_AS_USER = re.compile(r"((?:https?|tcp|tls|wss?)://)[^\s/:@]+@", re.IGNORECASE)
_SECRET_PARAMETER = re.compile(
    r"([?&;][\w.-]{0,40}(?:password|passwd|pwd|token|secret|key|sig|signature|credential)=)[^\s&;'\"]+",
    re.IGNORECASE,
)


def redact(text: str) -> str:
    """Replace the passwords and tokens of every URL in `text` with asterisks."""
    text = _USER_AND_PASSWORD.sub(r"\1:***@", text)
    text = _TOKEN_AS_USER.sub(r"\1***@", text)
    return _SECRET_PARAMETER.sub(r"\1***", text)
