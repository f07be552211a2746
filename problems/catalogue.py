"""Listing and finding the built-in problems. Nothing here loads numba or a suite's data."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from eacop.errors import InputError, suggest
from eacop.problem import Problem
from eacop.problems.references import expand, names_a_model
from eacop.problems.suites import bbob, bio, cec2005, lm, small
from eacop.problems.suites.entry import Entry

SUITES = {"lm": "LM", "cec2005": "CEC'2005", "bio": "Bioprocess", "example": "Small examples"}

# Each module has `build(entry, noise)`. They are named here because importing CEC'2005's loads numba.
_BUILDERS = {
    "lm": "eacop.problems.suites.lm",
    "cec2005": "eacop.problems.suites.cec2005.suite",
    "bio": "eacop.problems.suites.bio",
    "example": "eacop.problems.suites.small",
    "bbob": "eacop.problems.suites.bbob",
}

_ENTRIES = (*lm.ENTRIES, *cec2005.ENTRIES, *bio.ENTRIES, *small.ENTRIES)

_BBOB_HINT = (
    " BBOB's ids name a function, an instance and a dimension, as in 'bbob/f01-i01-d10' or 'bbob/*-i01-d05'."
)


class Group(NamedTuple):
    """A set of problems with a name of its own."""

    title: str
    ids: tuple[str, ...]


def _group(title: str, suite: str, tag: str = "", dimension: int = 0) -> Group:
    members = (e for e in _ENTRIES if e.suite == suite and (not tag or tag in e.tags))
    return Group(title, tuple(e.id for e in members if dimension in (0, e.dimension)))


GROUPS = {
    **{suite: _group(title, suite) for suite, title in SUITES.items()},
    **{f"cec2005-d{d}": _group(f"CEC'2005, {d}-D", "cec2005", dimension=d) for d in cec2005.DIMENSIONS},
    "never-solved": _group("CEC'2005 never solved", "cec2005", "never solved"),
    "never-solved-d10": _group("CEC'2005 never solved, 10-D", "cec2005", "never solved", 10),
    "never-solved-d30": _group("CEC'2005 never solved, 30-D", "cec2005", "never solved", 30),
    "case-studies": _group("The paper's case studies (reconstructions)", "bio", "case study"),
    "fed-batch": _group("Fed-batch reactors", "bio", "fed-batch"),
    "constrained-examples": _group("Small constrained examples", "example", "constrained"),
    "bbob": Group("BBOB: 24 functions, 15 instances, 6 dimensions", bbob.ids()),
    **{f"bbob-d{d}": Group(f"BBOB, {d}-D", bbob.ids(dimensions=[d])) for d in bbob.DIMENSIONS},
}


def entries() -> tuple[Entry, ...]:
    """The built-in problems in the catalogue's order, without BBOB's thousands, which `select` lists."""
    return _ENTRIES


def entry(ref: str | Path) -> Entry:
    """The entry with this id or name. Letter case, spaces and punctuation do not matter."""
    key = _key(str(ref))
    found = _by_key().get(key) or _bbob_entry(key)
    if found is None:
        raise InputError(
            f"There is no problem called {str(ref)!r}.{_suggestions(str(ref))} Give an id such as 'lm/01', "
            "a name such as 'Branin', or the path of a .py, .toml or .yaml model file."
        )
    return found


def built_in(ref: str | Path, noise: bool = True) -> Problem:
    found = entry(ref)
    return import_module(_BUILDERS[found.suite]).build(found, noise)


def is_built_in(problem_id: str) -> bool:
    return bbob.identify(problem_id) is not None or any(e.id == problem_id for e in _ENTRIES)


def check_installed(found: Entry) -> None:
    """Refuse a problem whose library is missing."""
    if found.suite == "bbob":
        bbob.library()


def is_model_file(ref: str | Path) -> bool:
    """Whether `ref` is meant as a path, with or without options. The file need not exist."""
    return isinstance(ref, Path) or names_a_model(str(ref))


def select(patterns: str | Path | Iterable[str | Path]) -> list[str]:
    """Expand ids, names, groups and globs to ids, and model files to absolute paths.

    The order of `patterns` is kept, and repeats are dropped.

    >>> select(["lm/0[12]", "booth"])
    ['lm/01', 'lm/02', 'lm/07']
    """
    listed = [patterns] if isinstance(patterns, str | Path) else patterns
    return list(dict.fromkeys(ref for pattern in listed for ref in _expand(pattern)))


def _expand(pattern: str | Path) -> Iterable[str]:
    if is_model_file(pattern):
        return _existing_file(pattern)
    text = str(pattern).strip().casefold()
    if any(character in text for character in "*?["):
        return _matching(text)
    groups = {_key(name): group for name, group in GROUPS.items()}
    return groups[_key(text)].ids if _key(text) in groups else [entry(pattern).id]


def _existing_file(ref: str | Path) -> Iterable[str]:
    found = expand(ref, Path())
    if not Path(found[0].path).exists():
        raise InputError(f"There is no model file at {found[0].path}. Check the path.")
    return map(str, found)


def _matching(glob: str) -> list[str]:
    if glob.startswith("bbob"):
        if ids := bbob.matching(glob):
            return ids
        raise InputError(f"No problem matches {glob!r}.{_BBOB_HINT}")
    ids = [e.id for e in _ENTRIES if any(fnmatchcase(t.casefold(), glob) for t in (e.id, e.name, *e.aliases))]
    if not ids:
        hint = suggest(glob, [f"{suite}/*" for suite in _BUILDERS])
        raise InputError(f"No problem matches {glob!r}.{hint} Ids begin with {'/, '.join(_BUILDERS)}/.")
    return ids


def _key(text: str) -> str:
    """Letters and numbers alone, so that "LM 1" finds "lm/01"."""
    parts = re.findall(r"([^\W\d_])|0*(\d+)", text.casefold())
    return "".join(letter or f"{number}." for letter, number in parts)


@cache
def _by_key() -> dict[str, Entry]:
    """Entries by id, by name, and by the id without its suite where that is a word."""
    short = {_key(e.id.partition("/")[2]): e for e in _ENTRIES if e.suite != "lm"}
    return short | {_key(text): e for e in _ENTRIES for text in (e.id, e.name, *e.aliases)}


def _bbob_entry(key: str) -> Entry | None:
    """BBOB's entries are made when they are asked for, by id or by name."""
    if by_id := re.fullmatch(r"bbobf(\d{1,9})\.i(\d{1,9})\.d(\d{1,9})\.", key):
        return bbob.entry(*map(int, by_id.groups()))
    if by_name := re.fullmatch(r"bbobf(\d{1,9})\..+i(\d{1,9})\.(\d{1,9})\.d", key):
        found = bbob.entry(*map(int, by_name.groups()))
        return found if _key(found.name) == key else None
    return None


def _suggestions(typed: str) -> str:
    key = _key(typed)
    if key in map(_key, GROUPS):
        return f" That is a group of problems, such as {select(typed)[0]!r}."
    if key.startswith("bbob"):
        return _BBOB_HINT
    family = [e.name for e in _ENTRIES if len(key) > 2 and key in f"{_key(e.name)} {_key(e.id)}"]
    if family:
        return " Did you mean " + " or ".join(map(repr, family[:4])) + "?"
    return suggest(typed, [*GROUPS, *(text for e in _ENTRIES for text in (e.id, e.name))])
