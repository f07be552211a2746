"""A method file, run in a process of its own: it cannot reach the problem, and can always be ended."""

import math
import os
import secrets
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import fields
from multiprocessing.connection import Client
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from eacop.errors import InputError, MethodError, suggest
from eacop.evaluation.evaluator import Evaluator, Stop
from eacop.plugins import host
from eacop.plugins.proxy import EvaluatorGate
from eacop.processes.child import Child, ChildEndedError
from eacop.result import StopReason
from eacop.scripts import SCRIPT_ENVIRONMENT, faults

# A method that has already paused for long may pause this many times as long.
PAUSE_FACTOR = 20

_LOOK_SECONDS = 0.2
_UNWIND_SECONDS = 2.0


class StalledError(MethodError):
    """A method has gone on for too long without evaluating."""


def method_path(given: str | os.PathLike[str]) -> Path:
    path = Path(given).expanduser().resolve()
    if not path.is_file():
        nearby = [other.name for other in path.parent.glob("*.py")]
        raise InputError(f"There is no method file {path}.{suggest(path.name, nearby)}")
    return path


class MethodProcess:
    """Loads a method file and searches with it, any number of times, until it is closed.

    Args:
        echo: Print here what the method prints.

    Attributes:
        patience: The seconds for which a search may ask for no evaluation.
        growing: Whether that limit grows with the pauses that the search has made.
        on_wait: Called at least a few times a second while the method is busy.
        repeatable: Seed Python's and NumPy's global generators from the run's own.
        gate: That of the latest search.
    """

    def __init__(self, *, echo: bool = False) -> None:
        self.patience, self.growing = math.inf, False
        self.on_wait: Callable[[], None] = lambda: None
        self.repeatable = True
        self.gate: EvaluatorGate
        self._path, self._echo = Path(), echo
        self._start()

    def _start(self) -> None:
        self._child = Child(host.__name__, SCRIPT_ENVIRONMENT, echo=self._echo)
        self._child.send(key := secrets.token_bytes())
        try:
            address, self._pid = self._child.receive()
            self._connection = Client(address, authkey=key)
        except (ChildEndedError, OSError) as error:
            self._child.close()
            raise MethodError(
                f"A method's process does not start: {error}. {self._child.last_line}"
            ) from None

    @property
    def alive(self) -> bool:
        return not self._connection.closed and self._child.alive

    def close(self) -> None:
        self._connection.close()
        self._child.close()

    def load(self, path: Path, seconds: float = math.inf) -> host.Description:
        """Run the file.

        Raises:
            InputError: It is no usable method, or takes longer than `seconds`.
        """
        self._path = path
        return self._command(seconds, "load", path, [str(Path(entry).absolute()) for entry in sys.path])

    def check(self, options: Mapping[str, Any], seconds: float) -> None:
        """Let the file's own dataclass judge some options."""
        self._command(seconds, "check", options)

    def search(self, evaluator: Evaluator, rng: np.random.Generator, options: Any) -> None:
        """The `search` of the loaded file, as a `Solver` needs it."""
        if self._connection.closed:  # the run starts again, and its first search had to be killed
            self._start()
            self.load(self._path)
        self.gate = gate = EvaluatorGate(evaluator)
        values = ((item, getattr(options, item.name)) for item in fields(options))
        given = {item.name: value for item, value in values if value is not item.default}
        seed = int(deepcopy(rng).integers(2**32)) if self.repeatable else secrets.randbits(32)
        try:
            self._send(("search", (gate.facts, rng, given, seed)))
            self._serve(evaluator, gate)
        except BaseException as error:
            self.close()
            if not isinstance(error, MethodError) or gate.ending is None:
                raise
        gate.close()

    def _serve(self, evaluator: Evaluator, gate: EvaluatorGate) -> None:
        pause, patience = 0.0, self.patience
        while not gate.late_calls:
            message, waited = self._receive()
            pause += waited
            if message is not None:
                if message[0] == host.LACKING:  # however else the run was to end
                    gate.ending = _failure(MethodError, *message[1])
                    return
                if message[0] == host.DONE or (message[0] == host.FAILED and gate.ending):
                    return
                if message[0] == host.FAILED:
                    raise _failure(MethodError, *message[1])
                before = evaluator.nfev
                self._send(gate.answer(message))
                if evaluator.nfev > before or gate.ending:  # the time to unwind starts now
                    pause, patience = 0.0, max(patience, self.growing * PAUSE_FACTOR * pause)
                else:
                    self.on_wait()
            if gate.ending is not None:
                gate.late_calls += pause > _UNWIND_SECONDS
            elif evaluator.out_of_time():
                gate.ending = Stop(StopReason.TIME)
                if not evaluator.nfev:
                    gate.ending = self._stalled("within the time limit")
                break
            elif pause > patience:
                raise self._stalled(f"for {patience:.3g} s")
        self.close()

    def _command(self, seconds: float, command: str, *arguments: Any) -> Any:
        self._send((command, arguments))
        waited = 0.0
        while waited <= seconds:
            message, step = self._receive()
            if message is not None:
                if message[0] != host.DONE:
                    raise _failure(InputError, *message[1])
                return message[1]
            waited += step
        place = self._place()
        self.close()
        raise InputError(
            f"{place}The method had not loaded after {seconds:g} s. If it is just slow, raise stall_time."
        )

    def _send(self, message: Any) -> None:
        with suppress(OSError):  # the next `_receive` says how the process ended
            self._connection.send(message)

    def _receive(self) -> tuple[Any, float]:
        """The next message or None, and the seconds waited, of which a laptop's sleep is no part."""
        began, message = time.monotonic(), None
        try:
            if self._connection.poll(_LOOK_SECONDS):
                message = self._connection.recv()
            else:
                self._child.receive(0)
                self.on_wait()
        except (EOFError, OSError):
            self._report_end()
        except ChildEndedError as ending:
            self._report_end(ending)
        return message, min(time.monotonic() - began, 1.0)

    def _report_end(self, ending: object = "") -> NoReturn:
        try:
            self._child.receive(0 if ending else _UNWIND_SECONDS)
        except ChildEndedError as error:
            ending = ending or error
        self.close()
        raise MethodError(f"{self._last_place()}The method {ending or 'closed its connection'}.") from None

    def _stalled(self, how_long: str) -> StalledError:
        return StalledError(
            f"{self._place()}The method asked for no evaluation {how_long}, so it seems to loop without "
            "evaluating. Call the evaluator in every pass of the loop. If it is just slow, raise stall_time."
        )

    def _place(self) -> str:
        """The line that the method is at."""
        self._child.output = ""
        if host.WHERE is not None:
            with suppress(OSError):
                os.kill(self._pid, host.WHERE)
            time.sleep(_LOOK_SECONDS)
        return self._last_place()

    def _last_place(self) -> str:
        _, dumped, stack = self._child.output.rpartition("most recent call first")
        return faults.place_in_dump(dumped and stack, self._path.parent) or f"{self._path.name}: "


def _failure(kind: type[Exception], cause: str, traceback: str) -> Exception:
    error = kind(cause)
    error.add_note(traceback)
    return error
