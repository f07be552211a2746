"""What a reference such as "model.toml:V_max=2" means in a workspace: its task, and its fit."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from eacop.errors import InputError, listing
from eacop.experiments.study.basis import NotFittedError, estimates_of
from eacop.problems import models
from eacop.problems.models import Check, Snapshot, kinds
from eacop.problems.models.scope import check_used, implied_task, scopes
from eacop.problems.models.variant import Variant
from eacop.problems.references import ModelRef, expand
from eacop.processes import warm
from eacop.storage.workspace import Workspace

SOUGHT = {"fit": "fit", "control": "best recipe", "design": "next experiment"}


class Resolved(NamedTuple):
    """`whole` spells out the task and the fit, while `short` names only a task that is not implied."""

    whole: ModelRef
    short: ModelRef
    snapshot: Snapshot


class Resolver:
    """Resolves references, reading each file and each fit once.

    Args:
        workspace: Where fits are looked for. By default the one that the dashboard and the commands use.
        take: Makes the snapshot of a file.
        fitting: Whatever is set, a reference that names no task means the fit.

    Attributes:
        notes: Which task and which fit were taken, each sentence once.
    """

    def __init__(
        self,
        workspace: Workspace | None,
        take: Callable[[str], Snapshot] = models.take,
        fitting: bool = False,
    ) -> None:
        self.notes: dict[str, None] = {}
        self._take, self._fitting = cache(take), fitting
        self._estimates = cache(lambda fit, path: estimates_of(workspace or Workspace.open(), fit, path))

    def resolve(self, ref: ModelRef) -> Resolved:
        snapshot, file = self._take(ref.path), Path(ref.path).name
        if ref.is_plain:
            return Resolved(ref, ref, snapshot)
        kinds.check_variable(Path(ref.path))
        by_task = scopes(snapshot)
        first, implied = next(iter(by_task)), implied_task(by_task, ref.values)
        task = ref.task or (first if self._fitting else implied_task(by_task, ref.values, bool(ref.fit)))
        if task not in by_task:
            raise InputError(f"{file} has no [{task}] table, only {listing(map('[{}]'.format, by_task))}.")
        check_used(by_task, task, ref.values, file)
        if task == "fit" and ref.fit:
            raise InputError(f"A fit of {file} rests on no other fit. Leave out fit={ref.fit}.")
        if task != first and not ref.task:
            why = "A fit is named" if ref.fit else "A value is set that the fit does not use"
            self.notes[f"{file}: {why}, so the {SOUGHT[task]} is sought."] = None

        fit, estimates = ref.fit, None
        if fit or task != first:
            estimates = self._estimates(fit, ref.path)
            fit = fit or estimates.origin["study"]
            self.notes[f"{file}: The parameters are those of the fit {estimates.origin['study']!r}."] = None
        variant = Variant("" if task == first == implied else task, dict(ref.values), estimates)
        short = ref._replace(task="" if task == implied else task, fit="")
        return Resolved(ref._replace(task=variant.task, fit=fit), short, snapshot.varied(variant))


def title(name: str, ref: ModelRef) -> str:
    """As in "Fed-batch (next experiment, S = 5)"."""
    values = (f"{key} = {value}" for key, value in ref.spelt_values.items())
    details = ", ".join(filter(None, [SOUGHT.get(ref.task), *values, ref.fit and f"from {ref.fit}"]))
    return f"{name} ({details})" if details else name


def tasks_of(ref: str) -> list[ModelRef]:
    """A problem for each task of a model file, or else those that its options name."""
    first, *others = named = expand(ref, Path())
    if others or not first.is_plain:
        return named
    later = list(scopes(kinds.model_path(first.path)))[1:]
    return [first, *(first._replace(task=task) for task in later)]


def check_tasks(ref: str) -> list[tuple[ModelRef, Check]]:
    """Check the `tasks_of` a model file as far as that can be done without making a fit."""
    resolver = Resolver(None)
    checks: list[tuple[ModelRef, Check]] = []
    with warm.sharing():
        for each in tasks_of(ref):
            try:
                checks.append((each, models.check(resolver.resolve(each).snapshot)))
            except NotFittedError:
                checks.append((each, _check_unfitted(each, checks[0][1] if checks else Check())))
    return checks


def _check_unfitted(ref: ModelRef, fit: Check) -> Check:
    """A goal's formulas can be read with any values of the parameters."""
    if ref.task == "control" and fit.point:
        values = {each.name: each.value for each in fit.point.variables}
        if (read := models.check(models.take(ref.path, variant=Variant(ref.task, values)))).cause:
            return read
    return Check(notes=("It can be tried once the model has been fitted.",))
