"""Keeps a spreadsheet from running a name such as "=cmd|..." when it opens a CSV file."""

import re

# Apostrophes already there get one more, so that `unguard` restores every text exactly.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def guard(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
