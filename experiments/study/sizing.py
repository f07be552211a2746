"""The size of a job in words, for the form and the command line."""

from collections.abc import Sequence

from eacop.experiments.study.definition import Study
from eacop.experiments.study.planning import size
from eacop.experiments.wording import count, duration
from eacop.optimize import DEFAULT_BUDGET
from eacop.problems.models import Check
from eacop.system import cores


def job_summary(study: Study, checks: Sequence[Check] = (), workers: int | None = None) -> str:
    """`checks` are those of the study's model files, in order."""
    return f"{_size(study, checks)} {_estimate(study, checks, workers)}".strip()


def _size(study: Study, checks: Sequence[Check]) -> str:
    job = size(study, [check.info.budget for check in checks if check.info is not None])
    factors = [count(job.problems, "problem"), count(job.methods, "method"), count(study.runs, "repeat")]
    evaluations = "" if job.evaluations is None else f", up to {count(job.evaluations, 'evaluation')}"
    return f"{' × '.join(factors)} = {count(job.runs, 'run')}{evaluations}."


def _estimate(study: Study, checks: Sequence[Check], workers: int | None) -> str:
    """How long the checked models will compute, from the time that one point took; "" if unknown."""
    run_seconds = []
    for check in checks:
        if check.info is not None and check.seconds is not None:
            seconds = check.seconds * (study.max_evals or check.info.budget or DEFAULT_BUDGET)
            if study.max_time is not None:
                seconds = min(seconds, study.max_time) if study.max_evals else study.max_time
            run_seconds += [seconds] * (study.runs * len(study.methods))
    if not run_seconds:
        return ""
    workers = min(workers or cores(), len(run_seconds))
    total = max(sum(run_seconds) / workers, *run_seconds)
    return f"Evaluating your models will take about {duration(total)} on {count(workers, 'worker')}."
