"""Judging from outside whether a run has outstayed its time limits."""

import time

from eacop.experiments.execution.task import Task

# How long an evaluation that is under way may overrun the time limit.
GRACE_SECONDS = 2.0
STALL_SECONDS = 600.0
STALL_FACTOR = 20
# However short a study's limits, loading may take this many times as long as it did in the check.
LOAD_FACTOR = 10

_LEAST_LOAD_LIMIT = 5.0
_UNMEASURED_LOAD_SECONDS = 6.0
_LONGEST_STEP = 1.0


class Watchdog:
    """Counts only the time that it is awake for, so that a laptop's sleep is not taken for a hang."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._looked = time.monotonic()
        self._silence = self._longest_silence = 0.0
        self._loading = self._searching = False
        self.seconds = 0.0

    def advance(self, heard: bool) -> None:
        """Note the passing of time, and whether the worker has reported."""
        now = time.monotonic()
        step, self._looked = min(now - self._looked, _LONGEST_STEP), now
        self._silence += step
        if self._searching:
            self.seconds += step
        if heard:
            self._longest_silence = max(self._longest_silence, self._silence)
            self._silence, self._loading, self._searching = 0.0, False, True

    def start_loading(self) -> None:
        self._loading, self._silence = True, 0.0

    def excuse_model(self) -> None:
        self._silence = 0.0

    def hang_while_loading(self) -> str:
        """Why a model that has yet to load is given up, or ""."""
        task = self._task
        asked = task.stall_time or min(task.max_time or STALL_SECONDS, STALL_SECONDS)
        usual = _UNMEASURED_LOAD_SECONDS if task.load_seconds is None else task.load_seconds
        limit = max(asked, LOAD_FACTOR * usual, _LEAST_LOAD_LIMIT)
        if not self._loading or self._silence <= limit:
            return ""
        return (
            f"The model hung while loading: its file had not run to its end after {limit:.0f} s. "
            "If it is just slow, raise stall_time."
        )

    def out_of_time(self) -> bool:
        return self._task.max_time is not None and self.seconds > self._task.max_time + GRACE_SECONDS

    def hang(self) -> str:
        """How a model has hung, or ""."""
        limit = max(STALL_SECONDS, STALL_FACTOR * self._longest_silence)
        if self._searching:
            limit = self._task.stall_time or limit
        if self._silence > limit and not self._loading:
            return f"hung: it gave no answer for {limit:g} s. If it is just slow, raise stall_time"
        return ""
