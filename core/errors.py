"""Errors whose message is written for the user, and is shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class EacopError(Exception):
    """Base of every error that names its cause and its remedy."""


class InputError(EacopError, ValueError):
    """An argument, a file or a model is not usable as given."""


class NothingEvaluatedError(EacopError, RuntimeError):
    """The model failed at every point tried. The first failure is the `__cause__`."""


class NoAnswerError(EacopError):
    """The model hung or crashed at the point that this names. Only that point fails."""


class MethodError(EacopError, RuntimeError):
    """A user's own method failed, crashed or stalled."""


class EacopWarning(UserWarning):
    """A result that may not be what it seems. The same sentences are in `Result.warnings`."""


def missing_extra(what: str, extra: str) -> InputError:
    return InputError(
        f'{what} needs the {extra!r} extra. In the folder of eacop, run: pip install ".[{extra}]" '
        f"(or make run WITH={extra})"
    )


def suggest(typed: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the names closest to `typed`, or "" if none is close."""
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(typed.casefold(), by_folded, n=3)
    if not close:
        return ""
    return " Did you mean " + " or ".join(repr(by_folded[name]) for name in close) + "?"


def listing(names: Iterable[str], most: int = 3, word: str = "and") -> str:
    """Join names with commas and "and", counting those past the first few."""
    shown = list(names)
    if len(shown) > most + 1:
        shown[most:] = [f"{len(shown) - most} others"]
    return f" {word} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
