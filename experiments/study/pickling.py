"""A problem or a method that exists only in memory, made into the kind of file that studies take.

The file loads a pickle beside it. That holds the user's own functions and values, and of ours only public
names, so later releases can load it.
"""

import functools
import hashlib
import inspect
import io
import re
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

import eacop
from eacop.errors import InputError
from eacop.evaluation.fingerprint import is_installed
from eacop.files import write_together
from eacop.problem import Problem
from eacop.problems import get
from eacop.problems.models.cache import pruned_folder
from eacop.problems.origins import description, functions, origin
from eacop.solvers.base import Solver
from eacop.text import MAX_FILE_BYTES, MEGABYTE

UNPICKLABLE = "unpicklable.txt"
"""Takes the pickle's place if there can be none, and says why."""

_PICKLE, _PROTOCOL = "objects.pickle", 5
_CACHED = type(functools.cache(len))
_SCRIPT = '''"""Defined in a notebook or a script."""

import pickle
import sys

from eacop import EacopError, Problem

cause = {cause!r}
if not cause and sys.implementation.cache_tag != {python!r}:
    cause = "Its functions were stored by {python}, and no other Python can load them. Define them again."
if not cause:
    try:
        with open({pickle!r}, "rb") as file:
            objects = pickle.load(file)
    except Exception as error:
        cause = f"Its functions cannot be loaded here ({{error}}). Install what they need."


def unavailable(*arguments):
    raise EacopError(cause)


unavailable.__code__ = unavailable.__code__.replace(co_filename="<cell>")  # the fault is not in this file
'''
# A problem loads in any case, so that its names and labels can be shown.
_PROBLEM = 'problem = Problem(**({{"fun": unavailable}} if cause else objects), **{})\n'
_METHOD = "SOLVER = unavailable() if cause else objects\n"


class Pickled(NamedTuple):
    """The script comes first among the `files`. `cause` says why there is no pickle, if so."""

    files: dict[str, bytes]
    cause: str

    @property
    def digest(self) -> str:
        return hashlib.sha256(b"".join([*map(str.encode, self.files), *self.files.values()])).hexdigest()[:32]

    def save(self) -> Path:
        """The script's path, in a private folder."""
        folder = pruned_folder("objects", self.digest)
        lacking = (name for name in self.files if not (folder / name).exists())
        write_together({folder / name: self.files[name] for name in lacking}, private=True)
        return folder / next(iter(self.files))


def name_of(given: Any) -> str:
    """What people call a problem or a method."""
    is_problem = isinstance(given, Problem)
    if isinstance(given, Problem | Solver) and given.name:
        return given.name
    function = given.model.fun if is_problem else given
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return name.replace("<lambda>", ("model" if given.residuals else "objective") if is_problem else "method")


def pickled(given: Any, name: str) -> Pickled:
    """The same definitions give the same files, wherever and however often they are run."""
    payload = io.BytesIO()
    with ExitStack() as stack:
        pickler = _Pickler(payload, stack)
        try:
            pickler.dump(functions(given) if isinstance(given, Problem) else given)
        except Exception as error:
            pickler.causes.append(str(error))
    if payload.tell() > MAX_FILE_BYTES:
        pickler.causes.append(f"its values take more than {MAX_FILE_BYTES // MEGABYTE} MB")
    cause, content = "", {_PICKLE: payload.getvalue()}
    if pickler.causes:
        cause = (
            f"{name!r} cannot be stored for other processes to run: {pickler.causes[0].rstrip('.')}. Let it "
            "use only plain values and your own functions, and open files and connections within them."
        )
        content = {UNPICKLABLE: f"{cause}\n{hashlib.sha256(content[_PICKLE]).hexdigest()}".encode()}
    script = _SCRIPT.format(cause=cause, python=sys.implementation.cache_tag, pickle=_PICKLE)
    script += _PROBLEM.format(description(given) | {"name": name}) if isinstance(given, Problem) else _METHOD
    stem = re.sub(r"[^\w +-]+", "_", name)[:60].strip() or "_"
    if stem not in sys.stdlib_module_names and (stem in sys.modules or find_spec(stem)):
        stem += "_"  # or the script would hide that library
    return Pickled({f"{stem}.py": script.encode(), **content}, cause)


def as_file(given: Any, name: str) -> str:
    made = pickled(given, name)
    if made.cause:
        raise InputError(made.cause)
    return str(made.save())


class _Pickler(cloudpickle.Pickler):
    """Goes on past what it cannot pickle, so that its output still tells one definition from another."""

    def __init__(self, file: io.BytesIO, stack: ExitStack) -> None:
        super().__init__(file, _PROTOCOL)
        self.causes: list[str] = []
        self._stack = stack

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType | type | ModuleType):
            return self._definition(obj)
        if isinstance(obj, CodeType):  # a cell gets another file name each time that it is run
            obj = obj.replace(co_filename="<cell>", co_firstlineno=1)
        elif isinstance(obj, Problem) and (made := origin(obj)) and made.variant is None:
            return get, (made.ref, made.noise)
        elif isinstance(obj, Problem):
            return functools.partial(Problem, **functions(obj), **description(obj)), ()
        elif isinstance(obj, Solver):
            return functools.partial(Solver, **vars(obj)), ()
        elif isinstance(obj, _CACHED) and _is_own(inspect.getmodule(obj)):
            return functools.lru_cache, (obj.__wrapped__,)
        try:
            if type(obj).__module__.partition(".")[0] == "eacop" and not isinstance(obj, tuple):
                raise TypeError(f"it uses a {type(obj).__name__} of eacop, which later releases may not read")
            reduce = self.dispatch_table.get(type(obj))
            return reduce(obj) if reduce else obj.__reduce_ex__(_PROTOCOL)
        except Exception as error:
            self.causes.append(str(error))
            return str, (type(obj).__name__,)

    def _definition(self, obj: Any) -> Any:
        module = inspect.getmodule(obj)
        if obj.__name__ in eacop.__all__ and getattr(eacop, obj.__name__) is obj:
            return getattr, (eacop, obj.__name__)
        if module and _is_own(module) and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._stack.callback(cloudpickle.unregister_pickle_by_value, module)
        recipe = super().reducer_override(obj)
        if isinstance(obj, type) and recipe is not NotImplemented:  # without the class's random id
            maker, given, *rest = recipe
            given = (None if isinstance(v, str) and re.fullmatch("[0-9a-f]{32}", v) else v for v in given)
            return maker, tuple(given), *rest
        return recipe


def _is_own(module: ModuleType | None) -> bool:
    """Whether it is the notebook or one of its neighbours, which workers cannot import."""
    if module is None or module.__name__ == "__main__":
        return True
    place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
    return bool(place) and module.__name__.partition(".")[0] != eacop.__name__ and not is_installed(place)
