"""The check before a launch: does the model load, what does it give, and how long does it take?"""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from eacop import rules
from eacop.arrays import Floats
from eacop.errors import EacopError
from eacop.evaluation.diagnostics import why_failed
from eacop.evaluation.evaluator import GIVE_UP_AFTER
from eacop.evaluation.space import Space, first_point
from eacop.model import ShapeError
from eacop.plugins import isolation
from eacop.plugins.scripts import LOAD_SECONDS, describe_error, place_of
from eacop.problem import Problem, Sense
from eacop.problems.catalogue import built_in
from eacop.problems.models import kinds
from eacop.problems.models.asking import ANSWER_SECONDS, Copy, Reference, is_built_in, unpacked
from eacop.problems.models.fits import FitInfo
from eacop.problems.models.snapshot import Snapshot
from eacop.problems.models.solutions import Solution, evaluated
from eacop.processes.child import Send

EVALUATION_SECONDS = 15.0

_ALIKE_WITHIN = 1e-10
_SEARCH_SECONDS = 5.0
_TIMING_SECONDS = 0.05
_TIMING_POINTS = 64
_WORTH_WARMING_SECONDS = 2.0


@dataclass(frozen=True)
class ProblemInfo:
    """What a `Problem` says about itself."""

    name: str
    description: str
    dimension: int
    sense: Sense
    names: tuple[str, ...]
    units: tuple[str, ...]
    best_known: float | None
    solved_at: float | None
    budget: int | None
    residuals: bool
    noisy: bool

    @classmethod
    def of(cls, problem: Problem) -> "ProblemInfo":
        return cls(*(getattr(problem, field.name) for field in fields(cls)))


@dataclass(frozen=True)
class Check:
    """The outcome of `check`.

    Attributes:
        launchable: False if no run could succeed. A model that crashed at one point may still be launched.
        error: What went wrong, with its file and line; empty if nothing did.
        notes: Remarks on how the model was read and how it behaved.
        info: The problem's description, if it loaded.
        point: The first point that worked: the start, else the centre of the box, else a random one.
        seconds: The time for one point.
        load_seconds: The time that loading a model file took.
        warnings: Reasons to doubt that the model was read as it was meant.
        fit: What it is fitted to, if it is a fit and a point worked.
        cause: The refusal behind `error`, if the model did not load.
    """

    launchable: bool = False
    error: str = ""
    notes: tuple[str, ...] = ()
    info: ProblemInfo | None = None
    point: Solution | None = None
    seconds: float | None = None
    load_seconds: float | None = None
    warnings: tuple[str, ...] = ()
    fit: FitInfo | None = None
    cause: EacopError | None = None

    def duration(self, evaluations: int) -> float | None:
        """The seconds that the model is expected to take for this many evaluations."""
        return None if self.seconds is None else self.seconds * evaluations

    def remarks(self) -> list[str]:
        return [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]

    def summary(self) -> str:
        if self.point is None:
            return self.error
        parts = [f"objective {self.point.objective:.6g}"]
        if constraints := self.point.constraints:
            violated = sum(constraint.state == "violated" for constraint in constraints)
            parts.append(f"{len(constraints) - violated} of {len(constraints)} constraints met")
        if self.seconds is not None:
            parts.append(f"{1e3 * self.seconds:,.{3 if self.seconds < 0.01 else 0}f} ms per evaluation")
        return ", ".join(parts)


def check(
    ref: Reference,
    *,
    seconds: float = EVALUATION_SECONDS,
    panels: bool = False,
    load_limit: float = LOAD_SECONDS,
    listen: Callable[[list[Check]], object] = len,
) -> Check:
    """Load and evaluate a model. A user's model runs from its snapshot, in another process.

    Args:
        ref: A snapshot, the path of a model file, or a built-in problem.
        seconds: How long to wait for one evaluation.
        panels: Also make the point's charts.
        load_limit: How long to wait for the model file to load.
        listen: Told what is known so far, a few times a second. If it raises an exception, the process ends.
    """
    try:
        if is_built_in(ref):
            return list(_trials(built_in(str(ref)), None, panels))[-1]
        with unpacked(ref) as model:
            transcript = model.run(_in_child, seconds, panels, load_limit, listen=listen)
    except EacopError as error:
        return Check(error=str(error))
    latest: Check = transcript.messages[-1] if transcript.messages else Check()
    fault = (transcript.error or latest.error).replace(f"{model.root}{os.sep}", "")
    if "FileNotFoundError" in fault or "ModuleNotFoundError" in fault:
        fault += (
            " (If it belongs beside the model, add it to a list named model_files in the model file. In a "
            "notebook, read or import it outside the function.)"
        )
    return replace(latest, error=fault)


@lru_cache(maxsize=16)
def reads_alike(snapshot: Snapshot) -> bool:
    """Whether the earlier rules and today's make the same problem of a model. Python reads its own data."""
    if kinds.is_python(snapshot.entry):
        return True
    with unpacked(snapshot) as model:
        return any(model.run(_compare_readings).messages)


def _compare_readings(send: Send, model: Copy) -> None:
    send(isolation.TimeLimit(ANSWER_SECONDS))
    with suppress(EacopError):
        with rules.reading(as_earlier=False):
            today = kinds.load(model.entry)
        with rules.reading(as_earlier=True):
            earlier = kinds.load(model.entry)
        for x in _trial_points(today):
            ours, theirs = (_outcome(problem, x) for problem in (today, earlier))
            if np.isfinite([ours[0], theirs[0]]).any():
                send(len(ours) == len(theirs) and np.allclose(ours, theirs, _ALIKE_WITHIN, 0, equal_nan=True))
                return


def _outcome(problem: Problem, x: Floats) -> Floats:
    """With the measured values, since a point that fits badly may drown them in its objective."""
    values, data = problem.model.attempt(x[None])[0], problem.measurements
    return np.hstack([values.objective, *values.constraints, () if data is None else data.values])


def _trial_points(problem: Problem) -> Floats:
    space = Space(problem)
    others = space.to_natural(space.uniform(np.random.default_rng(0), GIVE_UP_AFTER - 1))
    return np.vstack([first_point(problem), others])


def _in_child(send: Send, model: Copy, seconds: float, panels: bool, load_limit: float) -> None:
    send(isolation.TimeLimit(load_limit))
    try:
        began = time.perf_counter()
        problem = model.load()
        load_seconds = time.perf_counter() - began
        for state in _trials(problem, model.root, panels):
            send(replace(state, load_seconds=load_seconds))
            send(isolation.TimeLimit(seconds))
    except EacopError as error:
        send(Check(error=str(error), cause=error))


def _trials(problem: Problem, root: Path | None, panels: bool) -> Iterator[Check]:
    """Yield what is known before each evaluation, which may be the last thing that the process does."""
    state = Check(
        launchable=True,
        notes=tuple(problem.notes),
        info=ProblemInfo.of(problem),
        warnings=tuple(problem.warnings),
    )
    points = _trial_points(problem)
    first_failure, give_up = "", time.monotonic() + _SEARCH_SECONDS
    for x in points:
        yield state
        began = time.perf_counter()
        try:
            point = evaluated(problem, x)
            if math.isfinite(point.objective) and math.isfinite(point.violation):
                break
            failure = first_failure or why_failed(problem.simulated, x)
        except ShapeError as error:
            yield replace(state, launchable=False, error=_wrong_shape(problem, error, root))
            return
        except (SystemExit, MemoryError) as error:
            yield replace(state, error=describe_error(error, root))
            return
        except Exception as error:
            failure = first_failure or describe_error(error, root)
        first_failure = first_failure or failure
        if time.monotonic() > give_up:  # too slow to tell whether it works anywhere
            yield replace(state, error=first_failure)
            return
    else:
        verdict = f"{first_failure.rstrip('.')}. It failed at all {GIVE_UP_AFTER:,} points tried."
        yield replace(state, launchable=False, error=verdict)
        return

    state = replace(state, point=point, seconds=time.perf_counter() - began)
    if problem.residuals:
        state = replace(state, fit=FitInfo.of(problem, x, point.residuals))
    if first_failure:
        note = f"The model failed at the first point tried, but works elsewhere. {first_failure}"
        state = replace(state, notes=(*state.notes, note))
    yield state
    try:
        state = replace(state, seconds=_seconds_per_point(problem, x, points[1:], state.seconds or 0.0))
        yield state
        if panels and problem.view:
            yield replace(state, point=replace(point, panels=tuple(problem.view(x))))
    except ShapeError as error:
        yield replace(state, launchable=False, error=_wrong_shape(problem, error, root))
    except (Exception, SystemExit) as error:
        yield replace(state, error=describe_error(error, root))


def _seconds_per_point(problem: Problem, x: Floats, others: Floats, first: float) -> float:
    """The first call often compiles or imports. A quick batched model is timed on a batch, as it will run."""
    if first > _WORTH_WARMING_SECONDS:
        return first
    began = time.perf_counter()
    problem.model.attempt(x[None], np.zeros(1) if problem.noisy else None)
    single = time.perf_counter() - began
    if not problem.model.vectorized:
        return single
    size = min(_TIMING_POINTS, max(2, int(_TIMING_SECONDS / single)))
    began = time.perf_counter()
    _, error = problem.model.attempt(others[:size], np.zeros(size) if problem.noisy else None)
    return single if error else (time.perf_counter() - began) / size


def _wrong_shape(problem: Problem, error: ShapeError, root: Path | None) -> str:
    field = str(error).split()[0]
    culprit = {"ineq": problem.model.ineq, "eq": problem.model.eq}.get(field) or problem.model.fun
    return f"{place_of(culprit, root)}{error}"
