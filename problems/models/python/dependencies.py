"""The files that belong to a Python model. Its folder often holds unrelated things, so it is not taken whole.

A file belongs if a trial evaluation uses it, if a file that belongs names it, or if `model_files` lists it.
What the trial makes does not. Outside the model's folder, a file must be both used and named.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from fnmatch import fnmatch
from importlib.util import source_from_cache
from itertools import islice
from os.path import abspath, isdir, isfile  # unlike those of Path, these take any text and keep links
from pathlib import Path
from typing import Any

from eacop.errors import InputError
from eacop.problems.models import isolation
from eacop.problems.models.archive import MAX_MEMBERS
from eacop.problems.models.python import source
from eacop.problems.models.python.loader import read
from eacop.processes.child import Send
from eacop.scripts.running import read_source
from eacop.space import first_point
from eacop.text import MEGABYTE

# A file that is only named may be a coincidence, and must not break the size limit.
_MAX_NAMED_BYTES = 16 * MEGABYTE
_MAX_SEARCHED_BYTES = 2 * MEGABYTE
# A model opens its files as an evaluation begins, so a slow one need not be waited for.
_EVALUATION_SECONDS = 3.0
# File systems stamp files with a coarser clock than the system's.
_CLOCK_SLACK = 0.02


# Loads a file, yields, and then uses what it has loaded.
Exercise = Callable[[Path], Iterator[None]]


def _evaluate_once(model: Path) -> Iterator[None]:
    problem = read(model)
    yield
    problem.evaluate(x := first_point(problem), seed=0)
    if problem.view:
        problem.view(x)


def files(
    model: Path, load_limit: float, exercise: Exercise = _evaluate_once, kind: str = "model"
) -> list[Path]:
    """The files of a model, or of another `kind` of script, and the folders in which it expects to write."""
    home, found = model.parent, {model, *_declared(model)}
    trial = isolation.run(_trial, model, load_limit, exercise, root=home, kind=kind)
    began, *events = trial.messages or [time.time()]
    if trial.timed_out and ("loaded", model) not in events:
        raise InputError(
            f"{trial.death[:-1]} while loading. If it is just slow, raise the study's stall_time."
        )
    used, written = ({path for event, path in events if event == kind} for kind in ("used", "written"))
    inside, top = {path for path in used if home in path.parents}, home.parent.parent
    nearby = {p for p in used - inside if top in p.parents and isfile(p) and _is_visible(p.relative_to(top))}

    def is_input(path: Path) -> bool:
        return isfile(path) and path not in written and not _changed_since(path, began)

    found.update(filter(isfile, inside), filter(is_input, _contents(*filter(isdir, inside))))
    waiting, words = list(found), set[str]()
    while waiting:  # follow what each file names
        names = _names_in(file := waiting.pop())
        words.update(part for name in names for part in Path(name).parts)
        named = (path for path in _named(names, {home, file.parent}, inside) if home in path.parents)
        new = {path for path in named if is_input(path) and path.stat().st_size <= _MAX_NAMED_BYTES}
        new |= {path for path in nearby if words & {path.name, path.stem, path.parent.name}}
        waiting += new - found
        found |= new

    folders = {path for path in (*inside, *(file.parent for file in written)) if home in path.parents}
    return [*found, *(path for path in folders if isdir(path) and words >= {*path.relative_to(home).parts})]


def _declared(model: Path) -> Iterator[Path]:
    for pattern in source.declared(model):
        if not (matches := [Path(abspath(path)) for path in model.parent.glob(pattern)]):
            raise InputError(f"{model.name} lists {pattern!r} in model_files, but no such file is beside it.")
        yield from (*filter(isfile, matches), *_contents(*filter(isdir, matches)))


def _contents(*folders: Path) -> Iterator[Path]:
    """The visible files under some folders; enough of them to tell that there are too many."""
    found = (
        path for folder in folders for path in folder.rglob("*") if _is_visible(path.relative_to(folder))
    )
    return islice(filter(isfile, found), MAX_MEMBERS + 1)


def _is_visible(path: Path) -> bool:
    return not any(part.startswith((".", "__pycache__", "site-packages")) for part in path.parts)


def _names_in(path: Path) -> set[str]:
    names: list[str] = []
    with suppress(InputError, OSError):
        if path.suffix == ".py":
            names += source.names(read_source(path))
        elif path.stat().st_size <= _MAX_SEARCHED_BYTES:
            names += source.FILE_NAME.findall(path.read_bytes().decode(errors="replace"))
    return {name for name in names if not Path(name).anchor}


def _named(names: set[str], folders: set[Path], used: set[Path]) -> Iterator[Path]:
    """What names may mean: a file, a module, or a series such as "run*.csv" of which the trial used one."""
    folders |= {folder / name for folder in folders for name in names if isdir(folder / name)}
    for name in names:
        spellings = [
            name,
            f"{name}.py",
            *(f"{part}/__init__.py" for part in (name, *Path(name).parents[:-1])),
        ]
        yield from (Path(abspath(folder / spelling)) for folder in folders for spelling in spellings)
        if "*" in (series := Path(name).name) and series.rsplit(".", 1)[0].strip("*"):
            for folder in {path.parent for path in used if fnmatch(path.name, series)}:
                yield from (path for path in folder.glob("*") if fnmatch(path.name, series))


def _changed_since(path: Path, began: float) -> bool:
    return began <= path.stat().st_mtime <= time.time()


def _trial(send: Send, model: Path, load_limit: float, exercise: Exercise) -> None:
    """Load and evaluate a model, reporting each path as it is touched, in case the model then crashes."""
    send(began := time.time() - _CLOCK_SLACK)
    send(isolation.TimeLimit(load_limit))
    installed = tuple(
        f"{place}{os.sep}" for place in (sys.prefix, *sys.path) if Path(place) not in model.parents
    )

    def report(given: Any, written: bool = False) -> None:
        with suppress(OSError, TypeError, ValueError):  # a descriptor, or not a path at all
            name = abspath(os.fsdecode(given))
            path = Path(source_from_cache(name) if "__pycache__" in name else name)
            if not name.startswith(installed) and (written or isdir(path) or not _changed_since(path, began)):
                send(("written" if written else "used", path))

    def audit(event: str, details: tuple[Any, ...]) -> None:
        if event == "open":
            report(details[0], written=bool(details[2] & (os.O_WRONLY | os.O_CREAT)))
        elif event in ("ctypes.dlopen", "sqlite3.connect", "import"):
            report(details[event == "import"])  # an import names the file of a compiled extension
        elif event in ("subprocess.Popen", "os.system"):
            command, folder = details[1:3] if event == "subprocess.Popen" else (details[0], None)
            arguments = [*map(os.fsdecode, [command] if isinstance(command, str | bytes) else command)]
            for word in ("", *arguments, *" ".join(arguments).replace("=", " ").split()):
                report(Path(os.fsdecode(folder or ""), word.strip("\"'")))

    sys.addaudithook(audit)
    with suppress(Exception, SystemExit):  # the check reports faults
        for _ in exercise(model):
            send(("loaded", model))
            send(isolation.TimeLimit(_EVALUATION_SECONDS))
