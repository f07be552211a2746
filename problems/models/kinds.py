"""The kinds of model file. Each is a package with `read(path) -> Problem`."""

import os
from importlib import import_module
from pathlib import Path

from eacop.errors import InputError, suggest
from eacop.problem import Problem
from eacop.problems.models.variant import AS_WRITTEN, Variant
from eacop.problems.references import KINDS


def load(path: str | Path, variant: Variant = AS_WRITTEN) -> Problem:
    """Load a model file in this process.

    Raises:
        InputError: The file is not a usable model. The message names the file and the line or field.
    """
    path = model_path(path)
    if variant:
        check_variable(path)
    problem: Problem = import_module(_package(path)).read(path, *filter(None, [variant]))
    problem.name = problem.name or path.stem
    problem.deterministic |= not is_python(path)
    return problem


def files(path: Path) -> list[Path]:
    """Everything that a model other than a Python one needs, itself included."""
    return sorted({path, *import_module(_package(path)).files(path)})


def is_python(path: str | Path) -> bool:
    return KINDS.get(Path(path).suffix.lower()) == "python"


def is_equations(path: str | Path) -> bool:
    return KINDS.get(Path(path).suffix.lower()) == "equations"


def check_variable(path: Path) -> None:
    """Refuse a model that takes no variant."""
    if not is_equations(path):
        raise InputError(
            f"{path.name} is not written as equations, so eacop cannot see its constants or give it another "
            "task. Change the model itself, or write it as equations."
        )


def model_path(given: str | Path) -> Path:
    path = Path(given).expanduser().resolve()
    if path.suffix.lower() not in KINDS:
        raise InputError(f"{path.name} is not a model file. Give a .py, a .toml or a PEtab .yaml.")
    if not path.is_file():
        nearby = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        raise InputError(f"There is no model file {path}.{suggest(path.name, nearby)}")
    return path


def beside(model: Path, relative: str, within: Path | None = None) -> Path:
    """The file that a model names. Its path is relative, so that model and data can move together."""
    relative = relative.strip().replace("\\", "/")
    if relative.startswith("/") or relative[1:2] == ":" or "://" in relative:
        raise InputError(
            f"{model.name} names {relative!r}. Give a path relative to {model.name}, such as "
            f"{Path(relative).name!r}, so that a study can keep a copy of both."
        )
    path = Path(os.path.normpath(model.parent / relative))
    if within is not None and not path.is_relative_to(within):
        raise InputError(f"{model.name} names {relative!r}, which points outside its folder.")
    if path.is_file():
        return path
    # A model written on Windows or macOS may differ from its files' names in letter case.
    nearby = [other for other in path.parent.glob("*") if other.is_file()]
    same = [other for other in nearby if other.name.casefold() == path.name.casefold()]
    if len(same) != 1:
        hint = suggest(path.name, (other.name for other in nearby)) or " Put it beside the model."
        raise InputError(f"{model.name} names the file {relative!r}, which is not there.{hint}")
    return same[0]


def _package(path: Path) -> str:
    return f"{__package__}.{KINDS[path.suffix.lower()]}"
