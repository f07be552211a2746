"""A study: one validated value, whether it came from flags, a form or a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from eacop import checks
from eacop.errors import InputError, suggest
from eacop.experiments.study import limits
from eacop.experiments.study.methods import Method, as_methods
from eacop.problems.catalogue import is_model_file, select

FILE_FORMAT = 1


@dataclass(frozen=True, init=False)
class Study:
    """Problems x methods x repeats, with a budget and a seed.

    Args:
        name: Any one line of text. It also names the MLflow experiment.
        problems: Ids, names, groups, globs and paths of model files. Kept as ids and absolute paths.
        methods: `Method`s, text such as "eacop:nchange=10" or "my_method.py", or tables as in a study file.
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
        problems: str | Path | Sequence[str | Path],
        methods: Method | str | Path | Sequence[Method | str | Path | Mapping[str, Any]],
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
            problems=_resolved(problems, Path()),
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


def _resolved(problems: Any, folder: Path) -> tuple[str, ...]:
    """Whether a model file exists matters at launch only: a stored study has its snapshot."""
    found: list[str] = []
    for ref in problems if isinstance(problems, Sequence) and not isinstance(problems, str) else [problems]:
        if not isinstance(ref, str | Path) or "\0" in str(ref):
            raise InputError(f"A problem is {ref!r}. Give an id such as 'lm/01', a name or a model file.")
        found += [str((folder / Path(ref).expanduser()).resolve())] if is_model_file(ref) else select(ref)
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
