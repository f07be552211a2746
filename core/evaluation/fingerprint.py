"""Digests of all that a problem's functions can be seen to compute with, part by part.

A checkpoint compares them to learn what has changed. They are the same in every process that runs the same
script, and do not depend on comments, line numbers or the rest of the script.
"""

import dis
import hashlib
import os
import random
import re
import sys
import sysconfig
import tempfile
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from eacop.problem import Problem

PYTHON, FILE = "the version of Python", "the file "
# What follows this in a part's name lies within a library's object, and means nothing to a user.
INSIDE = ".<inside>"
_CODE, _ARGUMENT, _VARIABLES = "the code of ", "the argument ", "the bounds, kinds or sense"

# A function may refer to a whole application, and a file may be a mesh.
_MOST_OBJECTS, _MOST_BYTES = 200_000, 100_000_000
# Each item of a short container is a part of its own, so that a counter does not hide the data beside it.
_FEW_ITEMS = 50
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_FILE_NAME = re.compile(r".{1,200}\.\w+")
_LIBRARIES = tuple(f"{place}{os.sep}" for place in (sysconfig.get_path("stdlib"), Path(__file__).parents[1]))


def fingerprint(problem: Problem) -> dict[str, str]:
    """The digests, by what a message calls their parts."""
    model, hasher = problem.model, _Hasher()
    lists = sorted((place, values.tolist()) for place, values in problem.allowed_values.items())
    lists += sorted((place, list(labels)) for place, labels in problem.categories.items())
    arrays = problem.lower, problem.upper, problem.integrality, problem.log_scale
    hasher.add(_VARIABLES, [array.tolist() for array in arrays], lists, problem.sense, model.residuals)
    hasher.add(PYTHON, sys.implementation.cache_tag)
    hasher.add("the working folder", Path.cwd())
    return hasher.through({"args": model.args, "fun": model.fun, "ineq": model.ineq, "eq": model.eq})


def is_decisive(part: str) -> bool:
    """Whether a change makes it another problem. Other values may be a time, a scratch folder or a log."""
    return part.startswith((_CODE, _ARGUMENT, _VARIABLES))


def file_digest(path: str) -> str:
    """Empty for what is not a file."""
    with suppress(OSError, ValueError):
        if (file := Path(path)).is_file():
            if (status := file.stat()).st_size > _MOST_BYTES:
                return f"{status.st_size} {status.st_mtime}"
            return hashlib.sha256(file.read_bytes()).hexdigest()[:16]
    return ""


def is_installed(path: str) -> bool:
    return path.startswith(_LIBRARIES) or not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)


class _Hasher:
    """Follows references breadth first, so that the nearest values count even if there are too many."""

    def __init__(self) -> None:
        self._parts: dict[str, Any] = defaultdict(hashlib.sha256)
        self._seen: dict[int, object] = {}  # holds on to them, so that no id is used again

    def add(self, part: str, *facts: object) -> None:
        self._parts[part].update(ascii(facts).encode())

    def through(self, roots: Mapping[str, object]) -> dict[str, str]:
        waiting = deque(roots.items())
        for _ in range(_MOST_OBJECTS):
            if not waiting:
                break
            with suppress(Exception):  # users' objects may fail at anything; their type still counts
                waiting.extend(self._visit(*waiting.popleft()))
        return {part: digest.hexdigest()[:16] for part, digest in self._parts.items()}

    def _visit(self, name: str, value: Any) -> Iterator[tuple[str, object]]:
        """Take in a value, and yield what it refers to."""
        plain = isinstance(value, Number | np.generic | np.ndarray)
        given = plain and name.startswith("args[") and "." not in name
        part = _ARGUMENT + name if given else f"the value of {name}"
        if isinstance(value, str | os.PathLike):
            # A fresh scratch folder has another name each time.
            text = os.fsdecode(value)
            scratch = text.startswith(tempfile.gettempdir()) and not any(Path(text).glob("*"))
            self.add(part, "" if scratch else text, file_digest(text))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.add(part, value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).digest())
        elif value is None or isinstance(value, Number | np.generic | bytes):
            self.add(part, str(value))
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            self.add(part, (value if isinstance(value, FunctionType | type) else type(value)).__qualname__)
            if isinstance(value, FunctionType):
                yield from self._function(value)
            elif isinstance(value, dict | list | tuple | set | frozenset):
                self.add(part, len(value))
                yield from _items(name, value)
            else:
                yield from _attributes(name, value)

    def _function(self, function: FunctionType) -> Iterator[tuple[str, object]]:
        name, code = function.__qualname__, function.__code__
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                yield variable, cell.cell_contents
        if is_installed(code.co_filename):
            return
        yield f"{name}'s defaults", (function.__defaults__, function.__kwdefaults__, vars(function))
        words: dict[str, None] = {}
        loaded: dict[str, None] = {}
        for block in _blocks(code):
            constants = [c for c in block.co_consts if not isinstance(c, CodeType)]
            ordered = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in constants]
            self.add(_CODE + code.co_qualname, block.co_code, block.co_names, ordered)
            yield from ((c, c) for c in constants if isinstance(c, str) and _FILE_NAME.fullmatch(c))
            words |= dict.fromkeys(block.co_names)
            loaded |= {step.argval: None for step in dis.get_instructions(block) if step.opname in _LOADS}
        spaces = [(function.__globals__, loaded)]
        for space, wanted in spaces:  # grows by the user's modules, for `helper.rate`
            for word, value in [(word, space[word]) for word in wanted if word in space]:
                if not isinstance(value, ModuleType):
                    yield word, value
                elif _is_users(value) and not any(vars(value) is known for known, _ in spaces):
                    spaces.append((vars(value), words))


def _blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


def _is_users(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":  # a notebook has no file
        return True
    return not is_installed(vars(module).get("__file__") or _LIBRARIES[0])


def _items(name: str, container: Any) -> Iterator[tuple[str, object]]:
    few = len(container) <= _FEW_ITEMS
    if isinstance(container, set | frozenset):  # their order differs between processes
        yield from ((name, item) for item in sorted(container, key=repr))
    elif not few and isinstance(container, list | tuple) and {*map(type, container)} <= {int, float}:
        yield name, np.array(container)  # at once
    else:
        for key, item in container.items() if isinstance(container, dict) else enumerate(container):
            if isinstance(container, dict):
                yield name, key
            yield f"{name}[{key!r}]" if few and isinstance(key, str | int) else name, item


def _attributes(name: str, value: Any) -> Iterator[tuple[str, object]]:
    if isinstance(value, ModuleType | np.random.Generator | np.random.RandomState | random.Random):
        return
    if isinstance(value, type):
        for owner in value.__mro__:
            if _is_users(sys.modules.get(owner.__module__)):
                own = (item for item in vars(owner).items() if callable(item[1]) or item[0][:1] != "_")
                yield from ((f"{owner.__name__}.{key}", item) for key, item in own)
    elif isinstance(value, MethodType):
        yield from ((name, value.__func__), (name, value.__self__))
    elif isinstance(value, property):
        yield name, value.fget
    elif not _is_users(sys.modules.get(type(value).__module__)):
        # A cache or a compiler stands for its function. Anything else is what pickle would store of it.
        yield f"{name}{INSIDE}", getattr(value, "__wrapped__", None) or _stored(value)
    else:
        yield f"{name}.__class__", type(value)
        state: Any = object.__getstate__(value)  # its attributes, and apart from them those in slots
        for attributes in state if isinstance(state, tuple) else [state]:
            yield from ((f"{name}.{key}", item) for key, item in (attributes or {}).items())


def _stored(value: object) -> object:
    recipe = value.__reduce_ex__(4)
    return recipe if isinstance(recipe, str) else [list(p) if isinstance(p, Iterator) else p for p in recipe]
