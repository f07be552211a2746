"""How large a study may be, and the checks that refuse a larger one before anything is allocated."""

import unicodedata
from typing import Any

from eacop import checks
from eacop.errors import InputError

MAX_RUNS = 200_000
MAX_METHODS = 200
MAX_EVALS = 10**12
MAX_SEED = 2**63 - 1
MAX_NAME = 200


def bounded(field: str, value: Any, least: int, most: int) -> int:
    number = checks.whole_number(field, value, least)
    if number > most:
        raise InputError(f"{field} is past the limit of {most:,}. Give a smaller number.")
    return number


def check_runs(runs: int, made_of: str) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"{made_of} make {runs:,} runs, and the limit is {MAX_RUNS:,} a study. Split it into several."
        )


def checked_name(field: str, name: Any) -> str:
    """Any one line of text, without the spaces around it."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{field} is {name!r}. Give some text.")
    name = name.strip()
    if len(name) > MAX_NAME:
        raise InputError(f"{field} has {len(name):,} characters. Keep it within {MAX_NAME}.")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise InputError(f"{field} is {name!r}. Remove its line breaks, tabs and other control characters.")
    return name
