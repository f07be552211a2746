"""A study and its methods: validated values, whether they came from flags, a form or a file."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eacop import checks
from eacop.errors import InputError, suggest
from eacop.experiments.formatting import distinct_tails
from eacop.experiments.study import limits, objects
from eacop.notation import read_options
from eacop.problem import Problem
from eacop.problems.catalogue import is_model_file, select
from eacop.problems.references import expand
from eacop.solvers import SOLVERS, get_solver, is_method_file
from eacop.solvers.base import Setting, Solver

_KEYS = ("solver", "options", "label")
_FORM = "eacop:nchange=10,go_beyond=false"
_FILE_AND_OPTIONS = re.compile(r"([^=]*?\.py|[^:]*\.py)\s*(?::(.*))?", re.IGNORECASE | re.DOTALL)

FILE_FORMAT = 1


@dataclass(frozen=True)
class Method:
    """One column of a study.

    Args:
        solver: A built-in method's name, or the path of a method file, which is kept as an absolute one.
            A function or a `Solver` is made into such a file.
        options: The settings that differ from its defaults, as values or as text.
        label: What tables call it. By default the solver or the file's stem, followed by any options.
    """

    solver: str
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    label: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "solver", objects.method_ref(self.solver))
        if is_method_file(self.solver):  # only a launch runs the file, and so learns its options
            solver, options = _located(self.solver, Path()), _plain(self.options)
        else:
            known = get_solver(self.solver)
            settings = vars(known.settings(self.options))
            solver, options = known.name, {name: settings[name] for name in known.parsed(self.options)}
        object.__setattr__(self, "solver", solver)
        object.__setattr__(self, "options", options)
        label = self.label or self._spelled()
        object.__setattr__(self, "label", limits.checked_name("A method's label", label))

    @property
    def is_file(self) -> bool:
        return is_method_file(self.solver)

    @property
    def has_own_label(self) -> bool:
        return self.label != self._spelled()

    @classmethod
    def parse(cls, text: str) -> "Method":
        """Read the command line's form, as in "eacop:nchange=10,go_beyond=false,label=Mine"."""
        return cls(**_table(text))

    def to_dict(self) -> dict[str, Any]:
        """The form in a study file, where "none" stands for None."""
        options = {name: "none" if value is None else value for name, value in self.options.items()}
        label = {"label": self.label} if self.has_own_label else {}
        return {"solver": self.solver, **label, **({"options": options} if options else {})}

    def _spelled(self, name: str = "") -> str:
        name = name or (file_label(self.solver) if self.is_file else self.solver)
        words = {key: v if isinstance(v, str) else str(v).lower() for key, v in self.options.items()}
        options = ",".join(f"{key}={word}" for key, word in words.items())
        return (f"{name}:{options}" if options else name)[: limits.MAX_NAME]


AnyMethod = Method | str | Path | Solver | Callable[..., object] | Mapping[str, Any]


def file_label(path: str | Path) -> str:
    """A method file goes by its stem, unless that is a built-in method's name."""
    path = Path(path)
    return path.name if path.stem.casefold() in SOLVERS else path.stem


def as_methods(given: Any, folder: Path = Path()) -> tuple[Method, ...]:
    """Methods from `Method`s, their text or their tables, without repeats and with distinct labels.

    Args:
        folder: Where the paths of method files start.
    """
    listed = given if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    methods: dict[Method, None] = {}
    for item in listed:
        methods |= dict.fromkeys(_expanded(item, folder))
        _check_count(len(methods))
    by_label: dict[str, Method] = {}
    for method in _told_apart(list(methods)):
        if by_label.setdefault(method.label, method) != method:
            raise InputError(f"Two different methods have the label {method.label!r}. Give each its own.")
    return tuple(by_label.values())


def sweep(
    solver: str, values: Mapping[str, Sequence[Any]], settings: Mapping[str, Setting] | None = None
) -> tuple[Method, ...]:
    """A method for each combination of the options' values. A method file needs its `settings`.

    An option with no values, or with only its default, is left out, and so stays out of the labels.
    """
    settings = get_solver(solver).describe() if settings is None else settings
    parsed = {name: list(dict.fromkeys(map(settings[name].parse, given))) for name, given in values.items()}
    varied = {name: given for name, given in parsed.items() if given not in ([], [settings[name].default])}
    return as_methods({"solver": solver, "options": varied})


def _table(text: str) -> dict[str, Any]:
    file = _FILE_AND_OPTIONS.fullmatch(text.strip())
    solver, listed = file.groups("") if file else text.partition(":")[::2]
    # A user's own options may differ in case alone.
    options = read_options(text, listed, _FORM, lambda name: bool(file) and name != "label")
    return {"solver": solver, "label": options.pop("label", ""), "options": options}


def _located(path: str | PathLike[str], folder: Path) -> str:
    if "\0" in (text := str(path).strip()) or not is_method_file(text):
        raise InputError(f"A method is {text!r}. Give a name such as 'eacop', or a file that ends in .py.")
    return str((folder / Path(text).expanduser()).resolve())


def _plain(options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping | None):
        raise InputError(f"options is {options!r}. Give a dictionary of settings.")
    plain = {str(k): v.item() if isinstance(v, np.generic) else v for k, v in (options or {}).items()}
    for name, value in plain.items():
        if not isinstance(value, int | float | str | None):
            raise InputError(f"Option {name!r} is {value!r}. Give a number, true, false or text.")
    return plain


def _told_apart(methods: list[Method]) -> list[Method]:
    """Method files of one name get their folders into their labels."""
    files = [method for method in methods if method.is_file and not method.has_own_label]
    alike = {a.solver for a in files for b in files if a.label == b.label and a.solver != b.solver}
    names = {path: tail[: -len(".py")] for path, tail in distinct_tails(sorted(alike)).items()}
    made = dict.fromkeys(m.solver for m in files if m.solver in alike and objects.is_generated(m.solver))
    names |= {path: f"{file_label(path)} {number}" for number, path in enumerate(made, 1)}
    return [
        replace(m, label=m._spelled(names[m.solver])) if m in files and m.solver in names else m
        for m in methods
    ]


def _expanded(item: Any, folder: Path) -> list[Method]:
    if isinstance(item, Method):
        return [item]
    if isinstance(item, str | PathLike | Solver) or callable(item):
        item = _table(item) if isinstance(item, str) else {"solver": item}
    if not isinstance(item, Mapping) or "solver" not in item:
        raise InputError(
            f"A method is {item!r}. Give a name such as 'eacop', a function, or a table with a 'solver'."
        )
    for key in item.keys() - _KEYS:
        raise InputError(
            f"A method has no field {key!r}.{suggest(str(key), _KEYS)} Put its settings under 'options'."
        )
    item = {**item, "solver": objects.method_ref(item["solver"])}
    if is_method_file(item["solver"]):
        item = {**item, "solver": _located(item["solver"], folder)}
    options = item.get("options") or {}
    swept = isinstance(options, Mapping) and any(isinstance(value, list) for value in options.values())
    return _combinations(item["solver"], options, item.get("label", "")) if swept else [Method(**item)]


def _combinations(solver: str, options: Mapping[str, Any], label: str) -> list[Method]:
    """A method for each combination of the options that are lists."""
    if label or [] in options.values():
        raise InputError(
            f"A sweep of {solver!r} needs at least one value for each option, and takes no label."
        )
    choices = [value if isinstance(value, list) else [value] for value in options.values()]
    _check_count(math.prod(map(len, choices)))
    return [Method(solver, dict(zip(options, values, strict=True))) for values in product(*choices)]


def _check_count(count: int) -> None:
    if count > limits.MAX_METHODS:
        raise InputError(f"A study takes at most {limits.MAX_METHODS} methods. Split it into several.")


@dataclass(frozen=True, init=False)
class Study:
    """Problems x methods x repeats, with a budget and a seed.

    Args:
        name: Any one line of text. It also names the MLflow experiment.
        problems: Ids, names, groups, globs and paths of model files. Kept as ids and absolute paths.
            A path may be followed by a task, a fit and values to sweep, as in "model.toml:V_max=2 3 4".
            A `Problem` is kept as what `get` was given, or else is made into a model file.
        methods: `Method`s, text such as "eacop:nchange=10" or "my_method.py", functions, `Solver`s, or
            tables as in a study file.
        runs: Repeats of each method on each problem.
        max_evals: The budget of a run. By default each problem's own; unlimited if only
            `max_time` is given.
        max_time: Seconds after which a run stops.
        seed: Every run's seed derives from this one, the problem and the repeat.
        stop_when_solved: End a run as soon as it counts as solved.
        noise: False switches off the noise of the noisy built-in problems.
        stall_time: Seconds after which a model that gives no answer, or a method file that asks for no
            evaluation, counts as hung.
        max_memory: Megabytes that a run's processes may hold.
        preset: Free text by which a tool can recognise the studies that it made.
    """

    name: str
    problems: tuple[str, ...]
    methods: tuple[Method, ...]
    runs: int
    max_evals: int | None
    max_time: float | None
    seed: int
    stop_when_solved: bool
    noise: bool
    stall_time: float | None
    max_memory: float | None
    preset: str

    def __init__(
        self,
        name: str,
        problems: str | Path | Problem | Sequence[str | Path | Problem],
        methods: AnyMethod | Sequence[AnyMethod],
        runs: int = 25,
        max_evals: int | None = None,
        max_time: float | None = None,
        seed: int = 0,
        stop_when_solved: bool = False,
        noise: bool = True,
        stall_time: float | None = None,
        max_memory: float | None = None,
        preset: str = "",
    ) -> None:
        vars(self).update(
            name=limits.checked_name("The study's name", name),
            problems=_resolved(problems, Path(), _flag("noise", noise)),
            methods=as_methods(methods),
            runs=limits.bounded("runs", runs, 1, limits.MAX_RUNS),
            max_evals=None
            if max_evals is None
            else limits.bounded("max_evals", max_evals, 1, limits.MAX_EVALS),
            max_time=_positive("max_time", max_time),
            seed=limits.bounded("seed", seed, 0, limits.MAX_SEED),
            stop_when_solved=_flag("stop_when_solved", stop_when_solved),
            noise=_flag("noise", noise),
            stall_time=_positive("stall_time", stall_time),
            max_memory=_positive("max_memory", max_memory),
            preset="" if preset == "" else limits.checked_name("preset", preset),
        )
        if not self.problems:
            raise InputError(
                "The study has no problems. Choose at least one, such as 'lm/01' or a model file."
            )
        if not self.methods:
            raise InputError("The study has no methods. Choose at least one, such as 'eacop'.")
        sizes = len(self.problems), len(self.methods), self.runs
        limits.check_runs(
            sizes[0] * sizes[1] * sizes[2], "{:,} problems, {:,} methods and {:,} repeats".format(*sizes)
        )

    @classmethod
    def from_toml(cls, path: str | Path) -> "Study":
        """Read a study file. Its name defaults to the file's, and paths start from its folder."""
        from eacop.text import read_toml

        path = Path(path).expanduser()
        table = read_toml(path)
        try:
            return cls.from_dict({"name": path.stem} | _folded(table), path.parent)
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], folder: Path = Path()) -> "Study":
        values = dict(table)
        if checks.whole_number("format", values.pop("format", FILE_FORMAT), 1) > FILE_FORMAT:
            raise InputError("This study was written by a newer release. Upgrade eacop.")
        known = [item.name for item in fields(cls)]
        for key in values.keys() - known:
            raise InputError(
                f"A study has no field {key!r}.{suggest(key, known)} Its fields are: {', '.join(known)}."
            )
        values["problems"] = _resolved(values.get("problems", ()), folder)
        values["methods"] = as_methods(values.get("methods", ()), folder)
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for TOML and JSON. Unset fields are left out."""
        values = {"format": FILE_FORMAT, **vars(self)}
        values.update(problems=list(self.problems), methods=[method.to_dict() for method in self.methods])
        return {name: value for name, value in values.items() if value not in (None, "")}

    def to_toml(self) -> str:
        import tomli_w

        return tomli_w.dumps(self.to_dict())


def _resolved(problems: Any, folder: Path, noise: bool = True) -> tuple[str, ...]:
    """Whether a model file exists matters at launch only: a stored study has its snapshot."""
    found: list[str] = []
    listed = problems if isinstance(problems, Sequence) and not isinstance(problems, str) else [problems]
    for ref in objects.problem_refs(listed, noise):
        if not isinstance(ref, str | Path) or "\0" in str(ref):
            raise InputError(
                f"A problem is {ref!r}. Give an id such as 'lm/01', a name, a model file or a Problem."
            )
        found += map(str, expand(ref, folder)) if is_model_file(ref) else select(ref)
    return tuple(dict.fromkeys(found))


def _folded(table: Mapping[str, Any]) -> dict[str, Any]:
    """Keys may be spelled like the command line's flags, and in any letter case."""
    folded = {key.strip().lower().replace("-", "_"): value for key, value in table.items()}
    if len(folded) < len(table):
        raise InputError("A field is given twice, in different spellings. Keep one.")
    return folded


def _positive(field: str, value: Any) -> float | None:
    return None if value is None else checks.finite_number(field, value, positive=True)


def _flag(field: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{field} is {value!r}. Use true or false.")
    return bool(value)
