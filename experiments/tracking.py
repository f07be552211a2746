"""The keyword `track`: a call of `minimize` or `fit` runs where it is made, and is stored in a study."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from itertools import count
from typing import Any

import sqlalchemy as sa

from eacop.errors import EacopError
from eacop.evaluation.evaluator import UNLIMITED, Limits, Observer
from eacop.evaluation.journal import Journal
from eacop.experiments.execution import startup, worker
from eacop.experiments.study import limits
from eacop.experiments.study.calls import Call, frozen
from eacop.experiments.study.definition import Study
from eacop.experiments.study.fits import FIT
from eacop.experiments.study.method_files import versioned
from eacop.experiments.study.planning import search_key
from eacop.experiments.study.stored import definition
from eacop.problem import Problem
from eacop.result import Result, StopReason
from eacop.solvers.base import Solver
from eacop.storage.database import queue, studies
from eacop.storage.database.values import TRACKED, NewRun, RunReport, RunStatus, StudyInfo, StudyState
from eacop.storage.workspace import Workspace


def tracked(search: Callable[..., Result], name: str, method: Any, options: Any) -> Callable[..., Result]:
    """`run_solver` or `search_fit`, which now also stores its run. `method` is as the caller gave it."""
    name = limits.checked_name("track", name)

    def storing(
        problem: Problem, solver: Solver, *given: Any, observer: Observer | None, **more: Any
    ) -> Result:
        workspace, on_noise = Workspace.open(), more.get("on_noise")
        with frozen(workspace, problem, method, solver, options) as call, ExitStack() as stack:
            run = _Run(workspace, stack, call)
            reporter, preset = run.reporter, FIT if on_noise else TRACKED
            reporter.parameters, reporter.revision = problem.names, call.method_record.revision
            reporter.categories = problem.categories
            if on_noise:
                more["on_noise"] = lambda noise: [tell(noise) for tell in (on_noise, reporter.note_noise)]

            def begin(its: Limits, seed: int) -> Journal:
                budget = None if its.max_evals == UNLIMITED else its.max_evals
                run.begin(Study(name, call.ref, call.method, 1, budget, its.max_time, seed, preset=preset))
                return reporter.journal(problem, b"", budget)

            def observe(*progress: Any) -> None:
                for each in filter(None, (reporter.observe, observer)):
                    each(*progress)
                if run.cancelled:
                    raise KeyboardInterrupt

            try:
                result = search(problem, solver, *given, observer=observe, on_open=begin, **more)
            except BaseException as error:
                if so_far := vars(error).get("result"):
                    vars(error)["result"] = run.end(so_far)
                else:
                    reporter.fail(error)
                    run.writer.shutdown()
                raise
            return run.end(result)

    return storing


class _Run:
    """A thread of its own writes it, so that a busy database never holds up the search."""

    def __init__(self, workspace: Workspace, stack: ExitStack, call: Call) -> None:
        self._workspace, self._stack, self._call = workspace, stack, call
        self.writer = ThreadPoolExecutor(1)
        self._id, self._fault, self._unsaved, self.cancelled = 0, "", b"", False
        self.reporter = worker.Reporter(self._send)

    def begin(self, wanted: Study) -> None:
        names = (f"{wanted.name[: limits.MAX_NAME - 10]} {n}" if n > 1 else wanted.name for n in count(1))
        with self._workspace.writing() as db:
            for snapshot in self._call.snapshots:
                studies.add_snapshot(db, asdict(snapshot))
            self._study, new = next(filter(None, (self._place(db, replace(wanted, name=n)) for n in names)))
            run_id = queue.add_tracked(db, self._study, new)
            self._stack.enter_context(self._workspace.lock(startup.CALL.format(run_id)).held(0))
        self._id, self._limits = run_id, (new.budget, new.max_time)

    def end(self, result: Result) -> Result:
        report = replace(worker.finished(result), limits=self._limits)
        if result.reason is StopReason.INTERRUPTED:
            report = replace(report, status=RunStatus.CANCELLED, limits=None)
        self.reporter.end(report)
        try:
            self.writer.shutdown()
        except KeyboardInterrupt as error:
            vars(error)["result"] = result
            raise
        if not self._fault:
            return replace(result, study=self._study.name)
        warning = f"This result could not be stored in the study {self._study.name!r}. {self._fault}"
        return replace(result, warnings=(*result.warnings, warning))

    def _send(self, report: RunReport) -> None:
        if self._id:
            self.writer.submit(self._write, report)

    def _write(self, report: RunReport) -> None:
        is_last, self._unsaved = report.status != RunStatus.RUNNING, self._unsaved + report.journal
        report = replace(report, journal=self._unsaved, reason=report.reason if is_last else TRACKED)
        try:
            with self._workspace.writing() as db:
                gone = queue.record(db, {self._id: report})
                study = studies.by_uid(db, self._study.uid)
            self.cancelled = study is not None and study.state == StudyState.CANCELLED
            self._fault, self._unsaved = "It has been deleted meanwhile." if gone else "", b""
        except Exception as error:  # whatever it is, the caller must get the result
            self._fault = str(error)
        if is_last:  # a coordinator logs to MLflow. If none starts, the study's status tells of its backlog
            with suppress(EacopError), startup.handing_over(self._workspace, lambda: 0.0):
                pass

    def _place(self, db: sa.Connection, wanted: Study) -> tuple[StudyInfo, NewRun] | None:
        """None if a study of that name has other conditions, or has this very run."""
        call, given = self._call, (wanted.max_evals, wanted.max_time)
        new = NewRun(call.problem_record, call.method_record, 1, wanted.seed, *given)
        if wanted.name not in studies.names(db):
            return studies.create(db, wanted.name, wanted.to_dict(), wanted.preset), new
        if (study := studies.find(db, wanted.name)).preset != wanted.preset:
            return None
        old, problems = definition(study), studies.problems_of(db, study.id)
        theirs = [(p.problem, p.version, p.earlier, old.max_evals, old.max_time) for p in problems]
        if theirs != [(new.problem.problem, new.problem.version, False, *given)]:
            return None
        stored, methods = studies.methods_of(db, study.id), old.methods
        method = next((each for each in stored if search_key(each) == search_key(new.method)), None)
        if method is None:
            method = versioned(new.method, stored)
            methods += (replace(call.method, label=method.method),)
        seeds = {key[2]: seed for key, seed in studies.seeds(db, study.id).items() if key[1] == method.method}
        if new.seed in seeds.values():  # a comparison would count it twice
            return None
        run = max(seeds, default=0) + 1
        studies.change(db, study.id, spec=replace(old, methods=methods, runs=max(run, old.runs)).to_dict())
        return study, new._replace(problem=problems[0], method=method, run=run)
