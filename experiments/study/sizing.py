"""The size of a study in words, for the form and the command line."""

from collections.abc import Sequence

from eacop.experiments.formatting import count, duration
from eacop.experiments.study.definition import Study
from eacop.experiments.study.planning import run_budget
from eacop.problems.catalogue import entry, is_model_file
from eacop.problems.models import Check
from eacop.solvers import batch_width
from eacop.system import cores


def job_summary(
    study: Study, checks: Sequence[Check] = (), workers: int | None = None, workers_per_run: int | None = None
) -> str:
    """How many runs and evaluations a study makes, and how long its models take, given their `checks`."""
    repeats = len(study.methods) * study.runs
    own = (check.info.budget if check.info else None for check in checks)
    defaults = [next(own, None) if is_model_file(ref) else entry(ref).budget for ref in study.problems]
    evaluations = repeats * sum(run_budget(study, default) or 0 for default in defaults)
    factors = (
        count(len(defaults), "problem"),
        count(len(study.methods), "method"),
        count(study.runs, "repeat"),
    )
    size = f"{' × '.join(factors)} = {count(repeats * len(defaults), 'run')}"
    size += f", up to {count(evaluations, 'evaluation')}." if evaluations else "."
    if not (seconds := [_run_seconds(study, check) for check in checks if check.seconds is not None]):
        return size
    most = workers or max(cores(), workers_per_run or 1)
    team = workers_per_run or min(most, *(batch_width(each.solver, each.options) for each in study.methods))
    workers = min(most, team * repeats * len(seconds))
    total = duration(max(repeats * sum(seconds) / workers, max(seconds) / team))
    return f"{size} Evaluating your models will take about {total} on {count(workers, 'worker')}."


def _run_seconds(study: Study, check: Check) -> float:
    budget = run_budget(study, check.info.budget if check.info else None)
    limits = (study.max_time, None if budget is None else check.duration(budget))
    return min(limit for limit in limits if limit is not None)
