"""What a call does for someone who is waiting for it: it shows its progress, and it survives an interrupt."""

import math
import sys
import threading
import time
from dataclasses import replace
from datetime import timedelta
from typing import Any

from eacop.evaluation.evaluator import UNLIMITED, Limits, Observer
from eacop.labels import spelled
from eacop.problem import FEASIBLE_WITHIN
from eacop.result import Point, Result, StopReason

_QUIET_SECONDS, _REDRAW_SECONDS = 1.5, 0.5


def interrupted(result: Result) -> Result:
    warning = "The run was interrupted, so this is only the best point so far. To go on, give it as x0."
    warnings = tuple(dict.fromkeys([warning, *result.warnings]))
    return replace(result, reason=StopReason.INTERRUPTED, success=False, warnings=warnings)


class Call:
    """One call of `minimize` or `fit`, whose steps each run inside `with`.

    At a prompt or in a notebook, an interrupt only ends the step, and leaves the best point in `result`.
    Elsewhere it goes on its way with that `result`. So it does from a model's own call of `minimize`, and
    the second time from one line of a cell, or a loop could never be stopped.

    Attributes:
        observer: Shows the progress; None outside a notebook.
    """

    _running = False
    _last_interrupted: object = None
    result: Result

    def __init__(self, limits: Limits) -> None:
        processes = sys.modules.get("multiprocessing")
        in_front = threading.current_thread() is threading.main_thread()
        self._outermost = in_front and not Call._running and not (processes and processes.parent_process())
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        caller = sys._getframe(2)
        self._place = (shell.execution_count, caller.f_code, caller.f_lineno) if shell else object()
        self._returns = self._outermost and hasattr(sys, "ps1") and self._place != Call._last_interrupted
        self._line = _ProgressLine(limits)
        self.observer: Observer | None = self._line if self._outermost and hasattr(shell, "kernel") else None

    def __enter__(self) -> None:
        Call._running |= self._outermost

    def __exit__(self, kind: object, error: Any, traceback: object) -> bool:
        Call._running &= not self._outermost
        self._line.end()
        if not isinstance(error, KeyboardInterrupt):
            return False
        if (best := getattr(self, "result", getattr(error, "result", None))) is None:
            return False
        self.result = vars(error)["result"] = interrupted(best)
        if self._outermost:
            Call._last_interrupted = self._place
            error.add_note(
                f"The best point after {best.nfev:,} evaluations has {spelled(best.variables)}, with the "
                f"objective {best.fun:.6g}{'' if best.feasible else ', and is not feasible'}. The "
                "interrupt's `result` holds it."
            )
        return self._returns


class _ProgressLine:
    """One output of the cell, which is redrawn in place."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._due = time.perf_counter() + _QUIET_SECONDS
        self._handle: Any = None

    def __call__(self, best: Point, nfev: int, seconds: float, trace: object, failures: int) -> None:
        self._latest = best, nfev, seconds, failures
        if (now := time.perf_counter()) >= self._due:
            self._due = now + _REDRAW_SECONDS
            self._draw(*self._latest)

    def end(self) -> None:
        if self._handle:
            self._draw(*self._latest, running=False)

    def _draw(self, best: Point, nfev: int, seconds: float, failures: int, running: bool = True) -> None:
        from IPython.display import display

        budget, max_time = self._limits.max_evals, self._limits.max_time or math.inf
        text = f"{nfev:,}{f' of {budget:,}' * (budget < UNLIMITED)} evaluations"
        text += f"{f' ({failures:,} failed)' * bool(failures)} in {timedelta(seconds=round(seconds))}"
        text += f", best {best.fun:.6g}{' (not feasible)' * (best.violation > FEASIBLE_WITHIN)}"
        share = max(nfev / budget, seconds / max_time)
        bar = f'<progress value="{share:.3f}" max="1"></progress> ' * running
        shown = {"text/plain": text, "text/html": f"<div>{bar}{text}</div>"}
        if self._handle:
            self._handle.update(shown, raw=True)
        else:
            self._handle = display(shown, raw=True, display_id=True)
