"""From a Python file to the module that it defines."""

import sys
from contextlib import suppress
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

from eacop.errors import InputError
from eacop.scripts import faults
from eacop.text import decode, read_bytes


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
        raise InputError(faults.describe(error, path.parent, kind)) from error
    return module
