"""The files that belong to a Python model. Its folder often holds unrelated things, so it is not taken whole.

A file belongs if the model reads it in a trial, names it as an input, or lists it in `model_files`. That can
miss one, so the others that it might reach are noted too: a copy has placeholders that stop a run at them.
"""

import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatch
from itertools import islice
from os.path import abspath, isdir, isfile  # unlike those of Path, these take any text and keep links
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eacop.errors import InputError
from eacop.evaluation.space import Space, first_point
from eacop.files import Use, listening
from eacop.plugins import isolation
from eacop.plugins.placeholders import INDEX, is_placeholder
from eacop.plugins.scripts import read_source
from eacop.problems.models.archive import MAX_MEMBERS
from eacop.problems.models.python import source
from eacop.problems.models.python.loader import read
from eacop.processes.child import Send
from eacop.text import MEGABYTE

# A file that is only named may be a coincidence, and must not break the size limit.
_MAX_NAMED_BYTES = 16 * MEGABYTE
_MAX_SEARCHED_BYTES = 2 * MEGABYTE
_MAX_LEFT_OUT = 5 * MAX_MEMBERS
# A model opens its files as an evaluation begins, so a slow one need not be waited for.
_TRIAL_SECONDS = 3.0
_TRIAL_DESIGNS = 64
# File systems stamp files with a coarser clock than the system's.
_CLOCK_SLACK = 0.02
_NUMBER = re.compile(r"-?[\d.]+")
_LIBRARIES = (".so", ".dll", ".dylib", ".pyd")

# Loads a file, yields, and then uses what it has loaded.
Exercise = Callable[[Path], Iterator[None]]


class Dependencies(NamedTuple):
    """The files of a script with the folders in which it writes, and the other ones that it might reach."""

    files: set[Path]
    left_out: set[Path]


def _evaluate_once(model: Path) -> Iterator[None]:
    problem = read(model)
    yield
    problem.evaluate(x := first_point(problem), seed=0)
    if problem.view:
        problem.view(x)


def _evaluate_widely(model: Path) -> Iterator[None]:
    """At both ends of the box, and at designs that take each value of every short discrete range."""
    problem = read(model)
    yield
    space = Space(problem)
    units = space.latin_hypercube(np.random.default_rng(0), _TRIAL_DESIGNS)
    for x in space.to_natural(np.vstack([np.zeros(space.dim), np.ones(space.dim), units])):
        with suppress(Exception):
            problem.evaluate(x, seed=0)


def find(script: Path, load_limit: float, method: Exercise | None = None) -> Dependencies:
    """Try a model; or a method file, which `method` knows how to use."""
    trials, declared = _Observed(script, load_limit, "method" if method else "model"), set(_declared(script))
    completed = trials.run(method or _evaluate_once)
    # Folders are part of the version, which must not depend on whether a second trial is made.
    folders = {*trials.used, *(file.parent for file in trials.written)}
    found = _Search(trials, declared)
    if completed and not method and any(map(isfile, (found.files | found.left_out()) - found.certain)):
        trials.run(_evaluate_widely)
        found = _Search(trials, declared)
    inner = (path for path in folders if script.parent in path.parents and isdir(path))
    named = {path for path in inner if found.words >= {*path.relative_to(script.parent).parts}}
    return Dependencies(found.files | named, found.left_out())


class _Observed:
    """The paths that a script was seen to use and to write, and whether it started a program."""

    def __init__(self, script: Path, load_limit: float, kind: str) -> None:
        self.script, self._load_limit, self._kind = script, load_limit, kind
        self.used, self.written, self.starts_programs = set[Path](), set[Path](), False
        self._began: float | None = None

    def run(self, exercise: Exercise) -> bool:
        """Whether it came to its end."""
        arguments = self.script, self._load_limit, exercise, self._began
        trial = isolation.run(_trial, *arguments, root=self.script.parent, kind=self._kind)
        self._began, *events = trial.messages or [time.time()]
        if trial.timed_out and ("loaded", self.script) not in events:
            raise InputError(
                f"{trial.error[:-1]} while loading. If it is just slow, raise the study's stall_time."
            )
        opened, passed, written = (
            {path for use, path in events if use == u} for u in ("read", "passed", "written")
        )
        self.written |= written
        # A command names the program's outputs too.
        self.used |= opened | {path for path in passed if not (isfile(path) and self.made(path))}
        self.starts_programs |= bool(passed)
        return not trial.error

    def made(self, path: Path) -> bool:
        return path in self.written or _changed_since(path, self._began or 0)


class _Search:
    """Follows the names in the files that were used or declared, which are `certain`, to further `files`."""

    def __init__(self, trials: _Observed, declared: set[Path]) -> None:
        self._trials, home = trials, trials.script.parent
        self._home, top = home, home.parent.parent
        used = {path for path in trials.used if not (is_placeholder(path) or path.name == INDEX)}
        self._inside = {path for path in used if home in path.parents}
        self._nearby = {
            path
            for path in used - self._inside
            if top in path.parents and isfile(path) and _is_visible(path, top)
        }
        # What a program or a compiled library opens cannot be seen.
        self._opaque = trials.starts_programs or any(path.suffix in _LIBRARIES for path in self._inside)
        self.certain = {trials.script, *declared, *filter(isfile, self._inside)}
        self.files: set[Path] = set()
        new = self.certain | set(filter(self._is_input, _contents(filter(isdir, self._inside))))
        while new - self.files:
            self.files |= new
            self._names = self._names_in(self.files)
            self.words = _words(self._names.inputs)
            new = {path for path in self._named() if self._is_input(path) and not self._is_output(path)}
            new = {path for path in new if path.stat().st_size <= _MAX_NAMED_BYTES}
            new |= {path for path in self._nearby if self.words & {path.name, path.stem, path.parent.name}}

    def left_out(self) -> set[Path]:
        """The files and folders that the script might reach by a name that it works out."""
        words = _words(self._names.everywhere)
        data = [path for path in self.files if path.suffix != ".py"]
        patterns = {word for word in words if "*" in word and word.strip("*")}
        patterns |= {f"*{suffix}" for word in words for suffix in [Path(f"_{word}").suffix] if suffix}
        suffixes = {path.suffix for path in data}

        def in_reach(path: Path) -> bool:
            if words & {path.name, path.stem}:
                return True
            alike = isfile(path) and (self._opaque or path.suffix in suffixes)
            return _is_visible(path, path.parent) and (alike or any(fnmatch(path.name, p) for p in patterns))

        beside = {self._home, *(path.parent for path in self.files)}
        found = [path for folder in sorted(beside) for path in sorted(folder.glob("*")) if in_reach(path)]
        wanted = {word for word in words if Path(word).suffix} | {
            path.name for path in data
        }  # as in cases/7/input.dat
        above_data = (path.parent.parent for path in data if self._home in path.parent.parents)
        for folder in sorted({self._home, *above_data}) if wanted else ():
            found += (
                path for path in folder.glob("*/*") if path.name in wanted and _is_visible(path, folder)
            )
        if ".." in words:
            found += self._above(words - {".", "..", *sys.stdlib_module_names})
        below = _contents(filter(isdir, found), _MAX_LEFT_OUT)
        others = (path for path in dict.fromkeys([*found, *below]) if path not in self.files)
        lacking = (path for path in others if isdir(path) or (isfile(path) and not self._trials.made(path)))
        return set(islice(lacking, _MAX_LEFT_OUT))

    def _above(self, words: set[str]) -> Iterator[Path]:
        yield from self._nearby
        for word in sorted(word for word in words if not os.path.lexists(self._home / word)):
            for path in (level / word for level in self._home.parents[:2]):
                if os.path.lexists(path) and not self._home.is_relative_to(path):
                    yield path

    def _is_input(self, path: Path) -> bool:
        return isfile(path) and not self._trials.made(path) and not is_placeholder(path)

    def _is_output(self, path: Path) -> bool:
        written = (Path(name).name for name in self._names.outputs)
        return any(fnmatch(path.name, name) for name in written if _has_stem(name))

    def _names_in(self, files: set[Path]) -> source.Names:
        scripts, texts = {}, []
        for path in files:
            with suppress(InputError, OSError):
                if path.suffix == ".py":
                    scripts[path] = read_source(path)
                elif path.stat().st_size <= _MAX_SEARCHED_BYTES:
                    texts.append(source.names_in_text(path.read_bytes().decode(errors="replace")))
        found = source.names(scripts, self._trials.script)
        for text in texts:
            found.everywhere.update(text.everywhere)
            found.outputs.update(text.outputs)
            # A settings file names outputs too, so it counts only where a trial shows nothing.
            found.inputs.update(text.inputs if self._opaque else ())
        return source.Names(*({name for name in each if not Path(name).anchor} for each in found))

    def _named(self) -> Iterator[Path]:
        """What names may mean: a file, a module, or a series such as "run*.csv"."""
        inputs, folders = self._names.inputs, {self._home, *(path.parent for path in self.files)}
        folders |= {folder / name for folder in folders for name in inputs if isdir(folder / name)}
        for name in inputs:
            packages = (f"{part}/__init__.py" for part in (name, *Path(name).parents[:-1]))
            for spelling in (name, f"{name}.py", *packages):
                paths = (Path(abspath(folder / spelling)) for folder in folders)
                yield from (path for path in paths if self._home in path.parents)
            if name.startswith("../"):
                yield Path(abspath(self._home / name))
            series = f"*{name}" if name.startswith(".") and "/" not in name else Path(name).name
            if "*" in series and series.strip("*"):
                yield from self._series(series)

    def _series(self, pattern: str) -> Iterator[Path]:
        """The files whose blanks hold words of the code, or numbers if a trial used one such file."""
        blanks = re.compile("(.+)".join(map(re.escape, re.split(r"\*+", pattern, maxsplit=2))))
        tried = {path.parent for path in self._inside if blanks.fullmatch(path.name)}
        for folder in tried | ({self._home} if self._opaque else set()):
            for path in folder.glob("*"):
                if (match := blanks.fullmatch(path.name)) and all(
                    blank in self.words or (folder in tried and _NUMBER.fullmatch(blank))
                    for blank in match.groups()
                ):
                    yield path


def _declared(model: Path) -> Iterator[Path]:
    for pattern in source.declared(model):
        if not (matches := [Path(abspath(path)) for path in model.parent.glob(pattern)]):
            raise InputError(f"{model.name} lists {pattern!r} in model_files, but no such file is beside it.")
        yield from (*filter(isfile, matches), *_contents(filter(isdir, matches)))


def _contents(folders: Iterable[Path], most: int = MAX_MEMBERS) -> Iterator[Path]:
    """The visible files under some folders; enough of them to tell that there are too many."""
    found = (path for folder in folders for path in folder.rglob("*") if _is_visible(path, folder))
    return islice(filter(isfile, found), most + 1)


def _is_visible(path: Path, folder: Path) -> bool:
    parts = path.relative_to(folder).parts
    return not any(part.startswith((".", "__pycache__", "site-packages")) for part in parts)


def _words(names: set[str]) -> set[str]:
    return {part for name in names for part in Path(name).parts}


def _has_stem(pattern: str) -> bool:
    return bool(pattern.rsplit(".", 1)[0].strip("*"))


def _changed_since(path: Path, began: float) -> bool:
    return began <= path.stat().st_mtime <= time.time()


def _trial(send: Send, script: Path, load_limit: float, exercise: Exercise, began: float | None) -> None:
    """Load and use a script, reporting each path as it is first touched, in case the script then crashes."""
    send(since := began or time.time())
    time.sleep(_CLOCK_SLACK)  # so that the script's outputs can be told from a file that was saved just now
    send(isolation.TimeLimit(load_limit))
    installed = tuple(
        f"{place}{os.sep}" for place in (sys.prefix, *sys.path) if Path(place) not in script.parents
    )
    told = set()

    def report(name: str, use: Use) -> None:
        if (name, use) not in told and not name.startswith(installed):
            told.add((name, use))
            if use == "written" or isdir(name) or not _changed_since(Path(name), since):
                send((use, Path(name)))

    with listening(report), suppress(Exception, SystemExit):  # the check reports faults
        for _ in exercise(script):
            send(("loaded", script))
            send(isolation.TimeLimit(_TRIAL_SECONDS))
