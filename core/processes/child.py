"""A process that exchanges Python values with its owner.

Two rules hold for every child. When it ends, or its owner does, all that it started ends too. And it is
ended if it passes its memory limit together with all that it started, or exhausts the machine's memory.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import psutil

from eacop.processes import guard

Send = Callable[[Any], None]

# Marks where messages begin, after anything that Python's start-up hooks have printed.
GREETING = b"eacop messages follow\n"
# Makes a child print its stack. Windows has no such signal.
STACK_SIGNAL = getattr(signal, "SIGUSR1", None)
# A limit that nobody set grows to this many times the longest pause so far.
PAUSE_FACTOR = 20
# Users' code gets none of the workspace's credentials, and sets keep their order in every process.
SCRIPT_ENVIRONMENT = {
    **dict.fromkeys(("EACOP_DATABASE_URL", "MLFLOW_TRACKING_URI", "EACOP_PASSWORD"), ""),
    "PYTHONHASHSEED": "0",
}

_STACK_HEADING = "most recent call first"
# A longer gap between two looks at a deadline means that the machine was asleep.
_LONGEST_STEP = 1.0
_THREAD_COUNTS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
_LEAST_FREE_MEMORY = 0.05
_LOOK_SECONDS = 0.2
_OUTPUT_KEPT = 50_000
_END = object()
_WINDOWS_CRASHES = {
    0xC0000005: "an access violation (a segmentation fault)",
    0xC00000FD: "a stack overflow",
    0xC0000409: "a fatal error in compiled code",
}


class ChildEndedError(Exception):
    """The message says how, as in "ended with exit code 3"."""


class ChildTimeoutError(ChildEndedError):
    """The child missed a deadline, and was ended."""


class Deadline:
    """A time limit that counts only waking time, so that a laptop's sleep is not taken for a hang.

    Ask whether it has `passed` at least once a second.

    Args:
        growing: Each renewal raises the limit to `PAUSE_FACTOR` times the pause that it ends.
    """

    def __init__(self, seconds: float = math.inf, *, growing: bool = False) -> None:
        self.seconds, self._growing = seconds, growing
        self.elapsed = 0.0

    @property
    def elapsed(self) -> float:
        self.elapsed = self._elapsed + min(time.monotonic() - self._looked, _LONGEST_STEP)
        return self._elapsed

    @elapsed.setter
    def elapsed(self, seconds: float) -> None:
        self._elapsed: float = seconds
        self._looked: float = time.monotonic()

    def passed(self) -> bool:
        return self.elapsed > self.seconds

    def renew(self) -> None:
        """Start again from zero, after a sign of progress."""
        if self._growing:
            self.seconds = max(self.seconds, PAUSE_FACTOR * self.elapsed)
        self.elapsed = 0.0


def spawn(arguments: list[str], environment: Mapping[str, str], **streams: Any) -> subprocess.Popen[bytes]:
    """Start Python on one thread, out of reach of the terminal's signals and of modules in this folder."""
    variables = {**os.environ, **{f"{name}_THREADS": "1" for name in _THREAD_COUNTS}, **environment}
    variables["PYTHONIOENCODING"] = "utf-8:backslashreplace"  # in Windows' code page, print("µ → 0") fails
    if searched := variables.get("PYTHONPATH"):
        variables["PYTHONPATH"] = os.pathsep.join(str(Path(p).absolute()) for p in searched.split(os.pathsep))
    if sys.platform == "win32":
        streams["creationflags"] = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    return subprocess.Popen(
        [sys.executable, "-P", *arguments], env=variables, start_new_session=True, **streams
    )


class Child:
    """Runs a module that defines `answer(message, send)`. With `echo`, what it prints is also printed here.

    Attributes:
        pid: Its process id, once it has imported that module.
        output: The end of what it has printed.
        max_memory: Its limit in megabytes, if it has one.
    """

    def __init__(self, module: str, environment: Mapping[str, str], *, echo: bool = False) -> None:
        command, pipe = [sys.executable, "-Pu", "-m", "eacop.processes", module], subprocess.PIPE
        self._guard: Any = spawn(
            [guard.__file__, *command], environment, stdin=pipe, stdout=pipe, stderr=pipe
        )
        self.pid: int | None = None
        self.output = ""
        self.max_memory: float | None = None
        self._weigh_at = 0.0
        self._closing = threading.Lock()
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._echo, self._output_reader = echo, threading.Thread(target=self._read_output, daemon=True)
        self._output_reader.start()
        threading.Thread(target=self._read_messages, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._guard.poll() is None

    @property
    def last_line(self) -> str:
        return self.output.strip().rpartition("\n")[2]

    @property
    def stack(self) -> str:
        """Where it was when it crashed or was aborted, as `faulthandler` prints that; or ""."""
        _, heading, frames = self.output.rpartition(_STACK_HEADING)
        return frames if heading else ""

    def send(self, message: Any) -> None:
        """If the child has ended, the next `receive` says so."""
        with suppress(OSError, ValueError):
            _write(self._guard.stdin, message)

    def receive(self, timeout: float = math.inf, deadline: Deadline | None = None) -> Any:
        """The next message, or None if there is none within `timeout` seconds.

        Raises:
            ChildEndedError: There will be no more. It is a `ChildTimeoutError` if the `deadline` has passed.
        """
        until = time.monotonic() + timeout
        while not (ending := self._memory_fault()):
            if deadline and deadline.passed() and self._messages.empty():
                self.abort()
                raise ChildTimeoutError(f"did not answer within {deadline.seconds:g} s")
            was_alive = self.alive
            try:
                message = self._messages.get(timeout=min(timeout, _LOOK_SECONDS))
            except queue.Empty:
                message = None if was_alive else _END  # something else may be keeping its pipe open
            if message is _END:
                with suppress(subprocess.TimeoutExpired):
                    self._guard.wait(timeout=2)
                break
            if message is not None or time.monotonic() >= until:
                return message
        self.close()
        raise ChildEndedError(ending or _ending(self._guard.returncode))

    def abort(self) -> None:
        """Close a child that hangs, once it has printed its `stack`."""
        if STACK_SIGNAL is not None and self.pid and self.alive:
            printed, patience, self._echo = self.output, Deadline(1.0), False
            with suppress(OSError):
                os.kill(self.pid, STACK_SIGNAL)
            while (self.output is printed or not self.stack) and not patience.passed():
                time.sleep(0.02)
            time.sleep(0.05)  # the stack is written line by line
        self.close()

    def close(self) -> None:
        """End the child and all that it started."""
        with self._closing:
            if self._guard.stdin.closed:
                return
            with suppress(OSError):
                self._guard.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self._guard.wait(timeout=5)
            guard.kill_group(self._guard.pid)  # in case the guard itself was stopped or killed
            self._guard.kill()
            self._guard.wait()
            self._output_reader.join(timeout=1)

    def _memory_fault(self) -> str:
        if time.monotonic() < self._weigh_at:
            return ""
        self._weigh_at = time.monotonic() + 2 * _LOOK_SECONDS
        if self.max_memory is not None:
            too_much = self.memory() > self.max_memory * 2**20
            return f"used more memory than max_memory, {self.max_memory:g} MB" if too_much else ""
        system = psutil.virtual_memory()
        fair_share = system.total / (2 * (psutil.cpu_count() or 1))
        if system.available < _LEAST_FREE_MEMORY * system.total and self.memory() > fair_share:
            return "exhausted the machine's memory. Use fewer workers, or a smaller model"
        return ""

    def memory(self) -> int:
        """Bytes of the whole tree: in a virtual environment on Windows, what we start is a launcher."""
        total = 0
        with suppress(psutil.Error):
            for process in psutil.Process(self._guard.pid).children(recursive=True):
                with suppress(psutil.Error):
                    total += process.memory_info().rss
        return total

    def _read_messages(self) -> None:
        try:
            with self._guard.stdout as stream:
                for line in stream:
                    if line.endswith(GREETING):
                        break
                messages = _read(stream)
                self.pid = next(messages, None)
                for message in messages:
                    self._messages.put(message)
        finally:
            self._messages.put(_END)

    def _read_output(self) -> None:
        with self._guard.stderr as stream:
            while text := stream.read1().decode(errors="replace").replace("\r\n", "\n"):
                self.output = (self.output + text)[-_OUTPUT_KEPT:]
                if self._echo:  # a crash's stack is left to the owner
                    text, crashed, _ = text.partition("Fatal Python error")
                    self._echo &= not crashed
                    with suppress(OSError, ValueError):
                        print(text, end="", file=sys.stderr, flush=True)


class Owner:
    """The `send` that a child's `answer` is given."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self.messages, self._outgoing = _read(incoming), outgoing

    def __call__(self, message: Any) -> None:
        _write(self._outgoing, message)

    def ask(self, question: Any) -> Any:
        """Send, and wait for the owner's next message."""
        self(question)
        return next(self.messages)


def _write(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _read(stream: IO[bytes]) -> Iterator[Any]:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(stream)


def _ending(code: int) -> str:
    if code in _WINDOWS_CRASHES:
        return f"crashed with {_WINDOWS_CRASHES[code]}"
    name = next((known.name for known in signal.Signals if known in (-code, code - 128)), "")
    if not name or sys.platform == "win32":
        return f"ended with exit code {code}"
    hint = {"SIGSEGV": " (a segmentation fault)", "SIGKILL": " (perhaps for lack of memory)"}.get(name, "")
    return f"{'was killed by' if name in ('SIGKILL', 'SIGTERM') else 'crashed with'} {name}{hint}"
