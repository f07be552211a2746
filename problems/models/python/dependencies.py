"""Choosing the files of a Python model's snapshot.

A model often lies among unrelated things, so its folder is never taken whole. A file belongs to the model if
a trial run reads it, if a file that belongs imports or names it, or if `model_files` lists it.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatch
from itertools import islice
from pathlib import Path

from eacop.errors import InputError
from eacop.problems.models.archive import MAX_MEMBERS
from eacop.problems.models.python import source, tracing
from eacop.problems.text import MEGABYTE

_LEVELS_UP = 2
# A file that was named but not seen in use may be a coincidence, and must not break the size limit.
_MAX_NAMED_BYTES = 16 * MEGABYTE
_MAX_SEARCHED_BYTES = 2 * MEGABYTE


def files(model: Path, load_limit: float) -> list[Path]:
    home = model.parent
    declared = set(_declared(model))
    with tempfile.TemporaryDirectory(prefix="eacop-") as scratch:
        usage = tracing.trace(model, Path(scratch, "log"), load_limit)

    def is_input(path: Path) -> bool:
        return path not in usage.written and not tracing.changed_since(path, usage.began)

    inside = {path for path in usage.read if home in path.parents}
    handed_over = {path for path in inside if path.is_dir()}
    found = {model, *declared, *(path for path in inside if path.is_file())}
    found.update(path for folder in handed_over for path in _contents(folder) if is_input(path))
    found.update(filter(is_input, _siblings(found)))
    found.update(_outside(model, usage.read - inside, found))
    waiting = list(found)
    while waiting:
        for path in set(_named_in(waiting.pop(), home)) - found:
            if path.stat().st_size <= _MAX_NAMED_BYTES and is_input(path):
                found.add(path)
                waiting.append(path)
    output_folders = {path.parent for path in usage.written if home in path.parent.parents}
    kept_folders = {path for path in handed_over | output_folders if _is_named(path, home, found)}
    return [*found, *kept_folders]


def _declared(model: Path) -> Iterator[Path]:
    for pattern in source.declared(model):
        matches = [_normal(path) for path in model.parent.glob(pattern)]
        if not matches:
            raise InputError(f"{model.name} lists {pattern!r} in model_files, but no such file is beside it.")
        for path in matches:
            yield from _contents(path) if path.is_dir() else [path]


def _contents(folder: Path) -> Iterator[Path]:
    """The visible files under a folder; enough of them to tell that there are too many."""
    visible = (
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith((".", "__pycache__")) for part in path.relative_to(folder).parts)
    )
    return islice(visible, MAX_MEMBERS + 1)


def _siblings(found: set[Path]) -> list[Path]:
    """If the trial read run1.csv by the template f"run{i}.csv", other points may read run2.csv."""
    templates = {
        each for path in found if path.suffix == ".py" for each in source.templates(source.read(path))
    }
    series = {(path.parent, each) for path in found for each in templates if fnmatch(path.name, each)}
    return [
        path
        for folder, each in series
        for path in folder.iterdir()
        if fnmatch(path.name, each) and path.is_file()
    ]


def _outside(model: Path, read: set[Path], found: set[Path]) -> list[Path]:
    """Files in a nearby folder, such as ../data, that were read and that the model's code names."""
    top = model.parents[: _LEVELS_UP + 1][-1]
    words = {part for word in _words(found) if not Path(word).is_absolute() for part in Path(word).parts}
    return [
        path
        for path in read
        if path.is_relative_to(top)
        and path.is_file()
        and not words.isdisjoint({path.name, path.stem, path.parent.name})
        and not any(part.startswith(".") or part == "site-packages" for part in path.relative_to(top).parts)
        and (top.parent != top or os.path.commonpath([path, model]) != str(top))
    ]


def _is_named(folder: Path, home: Path, found: set[Path]) -> bool:
    """Whether the code names this folder, as opposed to making one up for each evaluation."""
    parts = {part for word in _words(found) for part in Path(word).parts}
    return folder.is_dir() and parts.issuperset(folder.relative_to(home).parts)


def _words(paths: Iterable[Path]) -> set[str]:
    """What these files may mean as paths: their strings, and their imports."""
    words: set[str] = set()
    for path in paths:
        with suppress(InputError, OSError):
            if path.suffix == ".py":
                text = source.read(path)
                words.update(source.strings(text), source.imports(text))
            elif path.stat().st_size <= _MAX_SEARCHED_BYTES:
                words.update(source.file_names(path.read_bytes().decode(errors="replace")))
    return words


def _named_in(path: Path, home: Path) -> Iterator[Path]:
    """The files under `home` that `path` imports or names."""
    words = {word for word in _words([path]) if not Path(word).is_absolute()}
    bases = {home, path.parent}
    bases |= {home / word for word in words if _kind(home / word) == "folder"}
    for word in words:
        names = [word]
        if path.suffix == ".py":
            names += [f"{word}.py", *(f"{part}/__init__.py" for part in (word, *Path(word).parents[:-1]))]
        for candidate in (_normal(base / name) for base in bases for name in names):
            if home in candidate.parents and _kind(candidate) == "file":
                yield candidate


def _kind(path: Path) -> str:
    """Unlike `Path.is_file`, this accepts any text as a path."""
    return "file" if os.path.isfile(path) else "folder" if os.path.isdir(path) else ""  # noqa: PTH112, PTH113


def _normal(path: Path) -> Path:
    return Path(os.path.normpath(path))
