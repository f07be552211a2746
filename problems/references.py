"""A model file with what to make of it, written like a method with options: "model.toml:V_max=2 3 4"."""

import math
import re
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import NamedTuple

from eacop.errors import InputError
from eacop.notation import read_number, read_options, split_numbers

# The kinds of model file, by suffix.
KINDS = {".py": "python", ".toml": "equations", ".yaml": "petab", ".yml": "petab", ".zip": "petab"}
MAX_VARIANTS = 200

_SUFFIX = "|".join(map(re.escape, KINDS))
# A path may hold colons too, so whatever ends like a model file is one, unless it ends in a study's name.
_FILE_AND_OPTIONS = re.compile(
    rf"(.*?(?:{_SUFFIX}))(?:\s*:((?:.*,)?\s*fit\s*=.*|(?!.*(?:{_SUFFIX})(?:\s*:|$)).*))?", re.I | re.DOTALL
)
_FORM = "model.toml:task=control,V_max=2 3 4"


class ModelRef(NamedTuple):
    """One problem of a model file. Its text reads back as the same.

    Attributes:
        fit: The name of the study whose estimates it rests on.
    """

    path: str
    task: str = ""
    fit: str = ""
    values: Mapping[str, float] = {}

    def __str__(self) -> str:
        fit = '"{}"'.format(self.fit.replace('"', '""')) if {*',"'} & {*self.fit} else self.fit
        named = {"task": self.task, "fit": fit} | self.spelt_values
        options = ",".join(f"{name}={value}" for name, value in named.items() if value)
        return f"{self.path}:{options}" if options else self.path

    @property
    def spelt_values(self) -> dict[str, str]:
        return {name: repr(float(value)).removesuffix(".0") for name, value in self.values.items()}

    @property
    def is_plain(self) -> bool:
        return not (self.task or self.fit or self.values)


def names_a_model(text: str) -> bool:
    return _FILE_AND_OPTIONS.fullmatch(text.strip()) is not None


def expand(ref: str | Path, folder: Path | None = None) -> list[ModelRef]:
    """A problem for each combination of the values. With a `folder` to start from, paths become absolute."""
    text = str(ref).strip()
    path, listed = found.groups("") if (found := _FILE_AND_OPTIONS.fullmatch(text)) else (text, "")
    if folder is not None:
        path = str((folder / Path(path).expanduser()).resolve())
    options = read_options(text, listed, _FORM, lambda name: name not in ("task", "fit"))
    for name in (name for name in ("task", "fit") if options.get(name) == ""):
        raise InputError(f"In {text!r}, option {name!r} has no value. The form is {_FORM!r}.")
    task, fit = options.pop("task", "").lower(), options.pop("fit", "")
    if re.fullmatch(r'"(?:[^"]|"")*"', fit):
        fit = fit[1:-1].replace('""', '"')
    items = {name: split_numbers(value) or [value] for name, value in options.items()}
    if (size := math.prod(map(len, items.values()))) > MAX_VARIANTS:
        raise InputError(
            f"This sweep of {Path(path).name} makes {size:,} problems, and the limit is {MAX_VARIANTS}. "
            "Give fewer values."
        )
    try:
        choices = [dict.fromkeys(read_number(name, each) + 0.0 for each in items[name]) for name in items]
    except InputError as error:
        raise InputError(f"{Path(path).name}: {error} Put spaces between the values of a sweep.") from None
    return [ModelRef(path, task, fit, dict(zip(items, each, strict=True))) for each in product(*choices)]


def single(ref: str | Path) -> ModelRef:
    first, *others = expand(ref)
    if others:
        raise InputError(f"{ref} names {len(others) + 1} problems. Give one value here, or run a study.")
    return first


def swept(problem: str) -> tuple[str, Mapping[str, float]]:
    """From a stored problem's id, the id of its model without the values that were set, and those values."""
    try:
        ref = single(problem)
    except InputError:  # an imported problem may be called anything
        return problem, {}
    return str(ref._replace(values={})), ref.values
