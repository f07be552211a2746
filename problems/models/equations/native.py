"""Turning parsed formulas into functions that the integrators compile.

The code is made of the allow-list's templates, numbers and generated names. No text of the model's is in it.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

from eacop.errors import InputError
from eacop.problems.models.cache import cache_folder
from eacop.problems.models.equations.operations import OPERATIONS
from eacop.problems.models.equations.system import Formulas
from eacop.problems.simulation.equations import ModelFunction

MAX_OPERATIONS = 10_000

_SMALL_POWERS = {f"({float(power)})": power for power in range(2, 9)}


def function(formulas: Formulas, places: Mapping[str, str]) -> ModelFunction:
    """A function `(t, y, p, u, out)` that writes each formula. `places` gives inputs as in {"S": "y[1]"}."""
    source = _source(formulas, places)
    name = f"eacop_equations_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    if name not in sys.modules:
        # numba keeps machine code only for a function that has a file and an importable module.
        module = ModuleType(name)
        module.__file__ = str(_stored(name, source))
        exec(compile(source, module.__file__, "exec"), module.__dict__)
        sys.modules[name] = module
    return sys.modules[name].formulas


def _source(formulas: Formulas, places: Mapping[str, str]) -> str:
    computed: dict[str, str] = {}
    known: dict[str, str] = {}

    def assign(code: str) -> str:
        return computed.setdefault(code, f"v{len(computed)}")

    def leaf(step: float | str) -> str:
        if not isinstance(step, str):
            return f"({step!r})"
        return assign(places[step]) if step in places else known[step]

    def apply(operation: str, arguments: list[str]) -> str:
        if len(computed) > MAX_OPERATIONS:
            where = formulas.expressions[0].where
            raise InputError(
                f"{where}: the equations take more than the limit of {MAX_OPERATIONS:,} operations."
            )
        if operation == "pow" and arguments[1] in _SMALL_POWERS:
            return assign(" * ".join([arguments[0]] * _SMALL_POWERS[arguments[1]]))
        return assign(OPERATIONS[operation].code.format(*arguments))

    for name, definition in formulas.definitions.items():
        known[name] = definition.fold(leaf, apply)
    results = [expression.fold(leaf, apply) for expression in formulas.expressions]
    lines = [f"{name} = {code}" for code, name in computed.items()]
    lines += [f"out[{i}] = {result}" for i, result in enumerate(results)]
    return "\n    ".join(["import math\nimport numpy as np\n\ndef formulas(t, y, p, u, out):", *lines]) + "\n"


def _stored(name: str, source: str) -> Path:
    path = cache_folder("equations") / f"{name}.py"
    if not path.exists():
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
            draft.write(source)
        os.replace(draft.name, path)  # noqa: PTH105 (at once, since workers race to write it)
    return path
