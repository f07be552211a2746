"""Running a user's Python file, be it a model or a method, and saying where in it something went wrong."""

import importlib
import inspect
import os
import random
import re
import sys
import threading
import traceback
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from eacop.errors import EacopError, InputError
from eacop.plugins.placeholders import Placeholders
from eacop.text import decode, read_bytes

LOAD_SECONDS = 180.0
# A first load may import or compile for a while, however short the runs are meant to be.
_LEAST_LOAD_LIMIT = 30.0

# The working folder and `sys.modules` belong to the whole process, so models take turns.
_turn = threading.RLock()


def seconds_to_load(stall_time: float | None, max_time: float | None) -> float:
    """How long a file may take to load, in a study with these limits."""
    return max(stall_time or min(max_time or LOAD_SECONDS, LOAD_SECONDS), _LEAST_LOAD_LIMIT)


def seed_global_generators(seed: int = 0) -> None:
    """For models that draw from them. A model file is loaded under seed 0, to be one problem in all runs."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


def read_source(path: Path) -> str:
    name, content = read_bytes(path)
    with suppress(SyntaxError, UnicodeError):  # Python would refuse an editor's code page; we need not
        if b"\0" not in content:
            return decode_source(content)
    return decode(name, content).text


def run_source(path: Path, text: str, kind: str) -> ModuleType:
    """Run a file's text as a new module; its `kind` is "model" or "method".

    The caller has entered the file's `Scope`.

    Raises:
        InputError: It failed. The message names the file and the line.
    """
    name = path.stem
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        name = "eacop_script"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(text, path, "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(describe_error(error, path.parent, kind)) from error
    return module


class Scope:
    """While entered, code runs as if its script had been started in `folder`.

    On leaving, the model's modules are taken out of `sys.modules` again. Another model with neighbours of the
    same names, or another version of this one, therefore never gets them.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = str(folder)
        self._paths = [self._folder]
        self._modules: dict[str, ModuleType] = {}
        self._names = _importable(folder)
        self._shadowed: list[str] = []
        self._modules_outside = -1
        self._depth = 0
        self._placeholders = Placeholders(folder)
        importlib.invalidate_caches()

    def __enter__(self) -> None:
        _turn.acquire()
        try:
            if self._depth == 0:
                self._enter()
                self._placeholders.watch()
        except BaseException:
            _turn.release()
            raise
        self._depth += 1

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        try:
            if self._depth == 0:
                self._leave()
                self._placeholders.conclude(failed=exception[0] is not None)
        finally:
            _turn.release()

    def _enter(self) -> None:
        self._outer_folder = os.getcwd()
        os.chdir(self._folder)
        self._outer_path, sys.path = sys.path, [*self._paths, *sys.path]
        # Bytecode is checked by size and whole seconds, so a quick edit could pass unnoticed.
        self._outer_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        if len(sys.modules) != self._modules_outside:
            self._shadowed = [name for name in list(sys.modules) if name.partition(".")[0] in self._names]
        self._hidden = {name: sys.modules.pop(name) for name in self._shadowed if name in sys.modules}
        sys.modules.update(self._modules)
        self._modules_inside = len(sys.modules)

    def _leave(self) -> None:
        if len(sys.path) != len(self._paths) + len(self._outer_path):
            added = (entry for entry in sys.path if entry not in self._outer_path)
            self._paths = list(dict.fromkeys([self._folder, *map(os.path.abspath, added)]))
        if len(sys.modules) != self._modules_inside:
            self._adopt_new_modules()
        for name in self._modules:
            sys.modules.pop(name, None)
        sys.modules.update(self._hidden)
        self._modules_outside = len(sys.modules)
        sys.path, sys.dont_write_bytecode = self._outer_path, self._outer_bytecode
        os.chdir(self._outer_folder)

    def _adopt_new_modules(self) -> None:
        loaded = dict(sys.modules)
        tops = {name for name, module in loaded.items() if "." not in name and self._owns(name, module)}
        self._names |= tops
        self._modules = {name: module for name, module in loaded.items() if name.partition(".")[0] in tops}

    def _owns(self, name: str, module: ModuleType) -> bool:
        attributes = getattr(module, "__dict__", {})
        if _reserved(name):
            return False
        places = attributes.get("__path__") or [attributes.get("__file__") or ""]
        return any(os.path.dirname(os.path.normpath(place)) in self._paths for place in places)


def _reserved(name: str) -> bool:
    return name in sys.stdlib_module_names or name in ("eacop", "__main__", "__mp_main__")


def _importable(folder: Path) -> set[str]:
    """The neighbours that take the place of any module of the same name."""
    names = {path.stem for path in folder.glob("*.py")}
    names.update(path.parent.name for path in folder.glob("*/__init__.py"))
    return {name for name in names if not _reserved(name)}


def describe_error(error: BaseException, root: Path | None, kind: str = "model") -> str:
    """As in "model.py, line 12: ZeroDivisionError: division by zero"."""
    frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((error.filename, error.lineno))
        what = f"{type(error).__name__}: {error.msg}"
    elif isinstance(error, SystemExit):
        what = f"The {kind} called exit({'' if error.code is None else repr(error.code)})."
    elif isinstance(error, EacopError):
        what = str(error)
    else:
        what = f"{type(error).__name__}: {error}".removesuffix(": ")
    return _place(reversed(frames), root) + what


def place_of(function: Any, root: Path | None) -> str:
    """Where a function of the user's is defined."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    return _place([(code.co_filename, code.co_firstlineno)], root) if code else ""


def place_in_stack(stack: str, root: Path | None) -> str:
    """The innermost line of the user's in a stack that `faulthandler` printed."""
    return _place(re.findall(r'File "(.*)", line (\d+)', stack), root)


def _place(frames: Iterable[tuple[str, object]], root: Path | None) -> str:
    for filename, line in frames:
        if root is not None and Path(filename).is_relative_to(root):
            inner = Path(filename).relative_to(root)
            if "site-packages" not in inner.parts:
                return f"{inner.as_posix()}, line {line}: "
    return ""
