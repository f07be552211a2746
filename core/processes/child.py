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
        started: Whether it has imported that module.
        output: The end of what it has printed.
        max_memory: Its limit in megabytes, if it has one.
    """

    def __init__(self, module: str, environment: Mapping[str, str], *, echo: bool = False) -> None:
        command, pipe = [sys.executable, "-Pu", "-m", "eacop.processes", module], subprocess.PIPE
        self._guard: Any = spawn(
            [guard.__file__, *command], environment, stdin=pipe, stdout=pipe, stderr=pipe
        )
        self.started = False
        self.output = ""
        self.max_memory: float | None = None
        self._weigh_at = 0.0
        self._closing = threading.Lock()
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._output_reader = threading.Thread(target=self._read_output, args=(echo,), daemon=True)
        self._output_reader.start()
        threading.Thread(target=self._read_messages, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._guard.poll() is None

    @property
    def last_line(self) -> str:
        return self.output.strip().rpartition("\n")[2]

    def send(self, message: Any) -> None:
        """If the child has ended, the next `receive` says so."""
        with suppress(OSError, ValueError):
            write_message(self._guard.stdin, message)

    def receive(self, timeout: float = math.inf) -> Any:
        """The next message, or None if there is none in time.

        Raises:
            ChildEndedError: There will be no more.
        """
        deadline = time.monotonic() + timeout
        while not (ending := self._memory_fault()):
            was_alive = self.alive
            try:
                message = self._messages.get(timeout=min(timeout, _LOOK_SECONDS))
            except queue.Empty:
                message = None if was_alive else _END  # something else may be keeping its pipe open
            if message is _END:
                with suppress(subprocess.TimeoutExpired):
                    self._guard.wait(timeout=2)
                break
            if message is not None or time.monotonic() >= deadline:
                return message
        self.close()
        raise ChildEndedError(ending or _ending(self._guard.returncode))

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
            too_much = self._memory() > self.max_memory * 2**20
            return f"used more memory than max_memory, {self.max_memory:g} MB" if too_much else ""
        system = psutil.virtual_memory()
        fair_share = system.total / (2 * (psutil.cpu_count() or 1))
        if system.available < _LEAST_FREE_MEMORY * system.total and self._memory() > fair_share:
            return "exhausted the machine's memory. Use fewer workers, or a smaller model"
        return ""

    def _memory(self) -> int:
        """Of the whole tree: in a virtual environment on Windows, the process that we start is a launcher."""
        total = 0
        with suppress(psutil.Error):
            for process in psutil.Process(self._guard.pid).children(recursive=True):
                with suppress(psutil.Error):
                    total += process.memory_info().rss
        return total

    def _read_messages(self) -> None:
        try:
            with self._guard.stdout as stream:
                self.started = any(line.endswith(GREETING) for line in stream)
                for message in read_messages(stream):
                    self._messages.put(message)
        finally:
            self._messages.put(_END)

    def _read_output(self, echo: bool) -> None:
        with self._guard.stderr as stream:
            while text := stream.read1().decode(errors="replace").replace("\r\n", "\n"):
                self.output = (self.output + text)[-_OUTPUT_KEPT:]
                if echo:
                    with suppress(OSError, ValueError):
                        print(text, end="", file=sys.stderr, flush=True)


def write_message(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def read_messages(stream: IO[bytes]) -> Iterator[Any]:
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
