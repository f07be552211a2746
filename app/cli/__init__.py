"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import os
import re
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

import lazy_loader

from eacop.errors import EacopError
from eacop.processes import warm
from eacop.system import collect_garbage_rarely, print_any_text

if TYPE_CHECKING:
    from eacop.app.cli.commands import app

__all__ = ["app", "main"]

__getattr__, *_ = lazy_loader.attach(__name__, submod_attrs={"commands": ["app"]})

_FITTING = ("fit", "optimize", "optimise", "design")
_AHEAD = dict.fromkeys(_FITTING, warm.FOR_FITS) | {"run": warm.FOR_RUNS, "check": ()}


def main() -> None:
    collect_garbage_rarely()
    print_any_text()
    try:
        with _warming(sys.argv[1:]):
            from eacop.app.cli.commands import app

            app(prog_name="eacop", windows_expand_args=False)  # our patterns name problems, not files
    except EacopError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)


def _warming(arguments: Sequence[str]) -> AbstractContextManager[None]:
    """A model's process is what these commands wait for, so it starts before anything else is imported.

    The arguments have not been parsed yet. A wrong guess at what they name only costs time.
    """
    if not arguments or arguments[0] not in _AHEAD or {"-h", "--help"} & {*arguments}:
        return nullcontext()
    # Its idle threads would spin while NumPy is imported. Models run in children, which get one anyway.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    suffixes = {found for each in arguments for found in re.findall(r"\.(\w+)\s*(?::|$)", each.lower())}
    shared: Sequence[str] = ()
    if {"yaml", "yml", "zip"} & suffixes:
        shared = warm.FOR_PETAB
    elif "toml" in suffixes:
        shared = warm.FOR_EQUATIONS
    if shared or "py" not in suffixes:
        spare_time = arguments[0] == "run" and not shared
        shared = warm.FOR_ANY_METHOD if spare_time else (*shared, *_AHEAD[arguments[0]])
    # A Python file is run once to see which files it uses, and once more to be checked.
    return warm.keeping(shared, fresh=2 if "py" in suffixes else 0, renew=arguments[0] in _FITTING)
