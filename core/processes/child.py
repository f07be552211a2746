"""Child processes that exchange Python values with their owner, and never outlive it."""

import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from eacop.processes import guard

_OUTPUT_KEPT = 4000
_END = object()
# Marks where messages begin, after anything that Python's start-up hooks have printed.
_GREETING = b"eacop messages follow\n"


class DiedError(Exception):
    """A child has ended. The message says how, as in "was killed by SIGSEGV"."""


def spawn(arguments: list[str], environment: Mapping[str, str], **streams: Any) -> subprocess.Popen[bytes]:
    """Start Python out of reach of the terminal's signals, and of modules in the working directory."""
    from eacop.parallel import ONE_THREAD

    variables = {**os.environ, **ONE_THREAD, "NUMBA_NUM_THREADS": "1", **environment}
    if searched := variables.get("PYTHONPATH"):
        variables["PYTHONPATH"] = os.pathsep.join(str(Path(p).absolute()) for p in searched.split(os.pathsep))
    if sys.platform == "win32":
        streams["creationflags"] = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    return subprocess.Popen(
        [sys.executable, "-P", *arguments], env=variables, start_new_session=True, **streams
    )


class Child:
    """A module run as a process, which answers through `serve`.

    Attributes:
        started: Whether it has got as far as serving.
        output: The end of what it has printed.
    """

    def __init__(self, module: str, environment: Mapping[str, str]) -> None:
        pipe, self._mark = subprocess.PIPE, uuid.uuid4().hex
        environment = {**environment, guard.MARK: self._mark}
        self._process: Any = spawn(["-m", module], environment, stdin=pipe, stdout=pipe, stderr=pipe)
        self.pid: int = self._process.pid
        self.started = False
        self.output = b""
        self._guard = self._start_guard()
        self._closed = False
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._output_reader = threading.Thread(target=self._read_output, daemon=True)
        self._output_reader.start()
        threading.Thread(target=self._read_messages, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    @property
    def last_words(self) -> str:
        return self.output.decode(errors="replace").strip().rpartition("\n")[2]

    def send(self, message: Any) -> None:
        """If the child is dead, the next `receive` says so."""
        if self._guard.poll() is not None:
            self._guard = self._start_guard()
        with suppress(OSError):
            _write(self._process.stdin, message)

    def receive(self, timeout: float) -> Any:
        """The next message, or None if there is none in time.

        Raises:
            DiedError: There will be no more.
        """
        try:
            message = self._messages.get(timeout=timeout)
        except queue.Empty:
            # A dead child's own children may be keeping its pipe open.
            message = None if self.alive else _END
        if message is not _END:
            return message
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=1)
        self.close()
        self._output_reader.join(timeout=1)
        raise DiedError(_ending(self._process.returncode))

    def close(self) -> None:
        """Kill the child and everything that it started."""
        if self._closed:
            return
        self._closed = True
        guard.kill_tree(self.pid, self._mark)
        for process in (self._guard, self._process):
            process.kill()
            process.wait()
            with suppress(OSError):
                process.stdin.close()

    def _start_guard(self) -> Any:
        quiet = subprocess.DEVNULL
        return spawn(
            [guard.__file__, str(self.pid), self._mark], {}, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
        )

    def _read_messages(self) -> None:
        with self._process.stdout as stream:
            self.started = any(line.endswith(_GREETING) for line in stream)
            for message in _read(stream):
                self._messages.put(message)
        self._messages.put(_END)

    def _read_output(self) -> None:
        with self._process.stderr as stream:
            while chunk := stream.read1():
                self.output = (self.output + chunk)[-_OUTPUT_KEPT:]


def serve(answer: Callable[[Any, Callable[[Any], None]], None]) -> None:
    """In a child: call `answer(message, send)` for each of the owner's messages."""
    # The pipes move to private descriptors, where nothing that a model prints or reads can touch them.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    faulthandler.enable(all_threads=False)
    outgoing.write(_GREETING)
    outgoing.flush()
    for message in _read(incoming):
        answer(message, lambda reply: _write(outgoing, reply))


def _write(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _read(stream: IO[bytes]) -> Iterator[Any]:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(stream)


def _ending(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    hint = {"SIGSEGV": " (a segmentation fault)", "SIGKILL": " (perhaps for lack of memory)"}.get(name, "")
    return f"was killed by {name}{hint}"
