"""Trying a method file on small problems, to see whether it keeps the rules of every method."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.errors import EacopError, InputError
from eacop.optimize import run_solver
from eacop.plugins.method_process import Description, MethodProcess, StalledError
from eacop.problem import Problem
from eacop.result import Progress, Result, StopReason

PATIENCE_SECONDS = 10.0

_BUDGET = 1200
# A slow method is judged on what it gets done in this time.
_TRIAL_SECONDS = 3.0


@dataclass(frozen=True)
class MethodCheck:
    """How a method file fared.

    Attributes:
        description: None if the file did not load.
        faults: A few sentences for each rule that it broke, with the remedy.
        notes: Remarks on what is allowed, but may not be meant.
        stalls: Whether the last fault is that it loops without evaluating.
        crashes: Whether the last fault is that it fails on an ordinary problem.
        specialised: Whether it then got through a problem of another shape, for which it may be meant.
    """

    description: Description | None = None
    faults: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    stalls: bool = False
    crashes: bool = False
    specialised: bool = False

    @property
    def error(self) -> str:
        """The fault that ended the check, if one did. With any others, the method still works."""
        return self.faults[-1] if self.description is None or self.stalls or self.crashes else ""

    @property
    def launchable(self) -> bool:
        return not self.error or self.specialised

    def summary(self) -> str:
        return (
            "It keeps the rules: it repeats with its seed, stays within the bounds, stops when it is told "
            "to, and copes with one variable, a small budget, constraints, integers and failed points."
        )


def check_method(
    path: Path,
    options: Sequence[Mapping[str, Any]],
    load_limit: float,
    patience: float = PATIENCE_SECONDS,
) -> MethodCheck:
    """Load the file, let it judge each set of `options`, and try it with the first."""
    check = MethodCheck()
    with closing(_Trials(path, options[0], load_limit, patience)) as trials:
        try:
            description = trials.load()
            for each in options:
                trials.process.check(each, load_limit)
            check = replace(check, description=description)
            for fault in trials.faults():
                check = replace(check, faults=(*check.faults, fault))
            return replace(check, notes=tuple(trials.notes))
        except EacopError as error:
            check = replace(check, faults=(*check.faults, str(error)), stalls=isinstance(error, StalledError))
        if check.description is None or check.stalls:
            return check
        return replace(check, crashes=True, specialised=trials.suits_another_shape())


class _Trials:
    def __init__(self, path: Path, options: Mapping[str, Any], load_limit: float, patience: float) -> None:
        self._path, self._options, self._load_limit = path, options, load_limit
        self.process = MethodProcess()
        self.process.patience, self.process.repeatable = patience, False
        self.notes: list[str] = []
        self._outside = self._late_calls = 0

    def close(self) -> None:
        self.process.close()

    def load(self) -> Description:
        return self.process.load(self._path, self._load_limit)

    def faults(self) -> Iterator[str]:
        result, first = self._run(seed=0)
        if result.reason == StopReason.SOLVER and result.nfev < 0.9 * _BUDGET:
            self.notes.append(
                f"It returned after {result.nfev:,} of {_BUDGET:,} evaluations, while other methods use them "
                "all. To use the rest, restart it in a `while True:` loop."
            )
        # These are stopped before the budget ends, as a time limit or a target would stop them.
        again, other = self._run(seed=0, stop_at=_BUDGET // 2)[1], self._run(seed=1, stop_at=_BUDGET // 4)[1]
        if not _begin_alike(first, again):
            yield (
                "It ignores its seed: two runs with the same seed tried different points. Draw every random "
                "number from rng, and give a library a seed such as int(rng.integers(2**31))."
            )
        elif _begin_alike(first, other):
            yield (
                "It ignores its seed: runs with different seeds tried the same points, so repeats would be "
                "copies of one run. Draw every random number from rng, or else run it with one repeat."
            )
        if self._late_calls:
            yield (
                "It swallows the stop signal: it carried on after the evaluator had ended the run. Write "
                "`except Exception:` instead of `except:` or `except BaseException:`."
            )
        yield from self._hard_cases()
        if self._outside:
            yield (
                f"It leaves the bounds: {self._outside:,} points lay outside the unit cube or were not "
                "numbers. Keep every variable between 0 and 1, as with x.clip(0, 1). The evaluator "
                "scales them to the problem's own bounds."
            )

    def suits_another_shape(self) -> bool:
        for shape in ({"dim": 2}, {"dim": 10}, {"dim": 30, "ineq": lambda x: x.sum(axis=1)}):
            with suppress(EacopError):
                self._run(seed=0, **shape)
                return True
        return False

    def _hard_cases(self) -> Iterator[str]:
        cases: dict[str, dict[str, Any]] = {
            "one variable": {"dim": 1},
            "a budget of 7 evaluations": {"budget": 7},
            "a constraint and an integer variable": {
                "ineq": lambda x: x.sum(axis=1),
                "integrality": [1, 0, 0, 0],
            },
            "failed points, whose value is infinite": {"fails": True},
        }
        for case, changes in cases.items():
            try:
                self._run(seed=2, **{"budget": _BUDGET // 4, **changes})
            except StalledError as error:
                raise StalledError(f"It hangs on a problem with {case}. {error}") from None
            except InputError:
                raise
            except EacopError as error:
                yield f"It fails on a problem with {case}. {error}"

    def _run(
        self,
        seed: int,
        budget: int = _BUDGET,
        stop_at: int = _BUDGET + 1,
        dim: int = 4,
        fails: bool = False,
        **description: Any,
    ) -> tuple[Result, Floats]:
        """A run on a rugged bowl, and the points that it tried."""
        tried = []

        def residuals(x: Floats) -> Floats:
            tried.append(x.copy())
            values = np.hstack([x - 0.7, np.sin(3 * (x - 0.7))])
            return np.where(fails & (x[:, :1] < -1), np.nan, values)

        def enough(progress: Progress) -> bool:
            return progress.nfev >= stop_at or progress.seconds > _TRIAL_SECONDS

        solver = self.load().solver(self.process.search)
        problem = Problem(residuals, [(-2, 3)] * dim, vectorized=True, residuals=True, **description)
        problem.deterministic = True
        result = run_solver(problem, solver, budget, seed=seed, callback=enough, options=self._options)
        self._outside += self.process.gate.outside
        self._late_calls += self.process.gate.late_calls
        return result, np.concatenate(tried)


def _begin_alike(one: Floats, other: Floats) -> bool:
    return np.array_equal(one[: len(other)], other[: len(one)])
