"""Judging from outside whether a run has outstayed its limits."""

import time
from contextlib import suppress

import psutil

from eacop.experiments.execution.task import Task

# How long an evaluation that is under way may overrun the time limit.
GRACE_SECONDS = 2.0
STALL_SECONDS = 600.0
STALL_FACTOR = 20
# However short a study's limits, loading may take this many times as long as it did in the check.
LOAD_FACTOR = 10
LEAST_FREE_MEMORY = 0.05

_LEAST_LOAD_LIMIT = 5.0
_UNMEASURED_LOAD_SECONDS = 6.0
_LONGEST_STEP = 1.0
_MEMORY_EVERY = 0.5
_MEGABYTE = 2**20


class Watchdog:
    """Counts only the time that it is awake for, so that a laptop's sleep is not taken for a hang."""

    def __init__(self, task: Task, pid: int) -> None:
        self._task = task
        self._pid = pid
        self._looked = time.monotonic()
        self._silence = self._longest_silence = self._unweighed = 0.0
        self._loading = self._searching = False
        self.seconds = 0.0

    def advance(self, heard: bool) -> None:
        """Note the passing of time, and whether the worker has reported."""
        now = time.monotonic()
        step, self._looked = min(now - self._looked, _LONGEST_STEP), now
        self._silence += step
        self._unweighed += step
        if self._searching:
            self.seconds += step
        if heard:
            self._longest_silence = max(self._longest_silence, self._silence)
            self._silence, self._loading, self._searching = 0.0, False, True

    def start_loading(self) -> None:
        self._loading, self._silence = True, 0.0

    def loading_complaint(self) -> str:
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

    def complaint(self) -> str:
        """Why the worker has to be killed, or ""."""
        limit = max(STALL_SECONDS, STALL_FACTOR * self._longest_silence)
        if self._searching:
            limit = self._task.stall_time or limit
        if self._silence > limit and not self._loading:
            return f"The model hung: it gave no answer for {limit:g} s. If it is just slow, raise stall_time."
        if self._unweighed < _MEMORY_EVERY:
            return ""
        self._unweighed = 0.0
        return self._memory_complaint()

    def _memory_complaint(self) -> str:
        limit, system = self._task.max_memory, psutil.virtual_memory()
        if limit is not None:
            too_much = self._memory() > limit * _MEGABYTE
            return f"The model used more memory than max_memory, {limit:g} MB." if too_much else ""
        fair_share = system.total / (2 * (psutil.cpu_count() or 1))
        if system.available < LEAST_FREE_MEMORY * system.total and self._memory() > fair_share:
            return "The model exhausted the machine's memory. Use fewer workers, or a smaller model."
        return ""

    def _memory(self) -> int:
        total = 0
        with suppress(psutil.Error):
            worker = psutil.Process(self._pid)
            for process in [worker, *worker.children(recursive=True)]:
                total += process.memory_info().rss
        return total
