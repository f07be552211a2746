"""The world as a model's code sees it: its own folder, import path and neighbour modules."""

import importlib
import os
import sys
import threading
from pathlib import Path
from types import ModuleType

from eacop.scripts.watching import Placeholders

# The working folder and `sys.modules` belong to the whole process, so models take turns.
_turn = threading.RLock()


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
