"""Problems and methods that are given as objects, turned into the ids and paths that a study is made of."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from eacop.errors import InputError
from eacop.problem import Problem
from eacop.problems.catalogue import entry
from eacop.problems.origins import UNSTORED, Origin, origin
from eacop.problems.references import ModelRef
from eacop.solvers import SOLVERS
from eacop.solvers.base import Solver


def problem_refs(problems: Sequence[Any], noise: bool) -> Iterator[Any]:
    """Problems of one name are numbered. What is no `Problem` stays as it is."""
    names: list[str] = []
    for each in {id(each): each for each in problems}.values():
        if not isinstance(each, Problem):
            yield each
        elif (made := origin(each)) is None:
            from eacop.experiments.study.pickling import as_file, name_of

            names.append(name := name_of(each))
            yield as_file(each, name if (count := names.count(name)) == 1 else f"{name} {count}")
        elif made.variant is None and noise and not made.noise and entry(made.ref).noisy:
            raise InputError(f"{made.ref} has its noise switched off. Give noise=False to the study as well.")
        elif made.variant and made.variant.estimates and made.variant.estimates.origin["study"] == UNSTORED:
            raise InputError(
                f"This problem of {Path(made.ref).name} rests on a fit that is not stored. Make that with "
                "fit(..., track='a name'), so that the study can refer to it."
            )
        else:
            yield spelled(made)


def spelled(made: Origin) -> str:
    if not made.variant:
        return made.ref
    from eacop.problems.models.scope import scopes

    task, estimates = made.variant.task or next(iter(scopes(Path(made.ref)))), made.variant.estimates
    return str(ModelRef(made.ref, task, estimates.origin["study"] if estimates else "", made.variant.values))


def method_ref(method: Any) -> Any:
    """What is neither a function nor a `Solver` stays as it is."""
    if isinstance(method, Solver) and SOLVERS.get(method.name) is method:
        return method.name
    if isinstance(method, Solver) or callable(method):
        from eacop.experiments.study.pickling import as_file, name_of

        return as_file(method, name_of(method))
    return method


def is_generated(path: str | Path) -> bool:
    return Path(path).with_name("objects.pickle").exists()
