"""Trying a user's model in a child process, where it may crash, exit or hang without harm."""

import faulthandler
import re
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from eacop.processes.child import Child, ChildEndedError, Send
from eacop.scripts import SCRIPT_ENVIRONMENT, faults
from eacop.seeds import seed_global_generators

_LOOK_SECONDS = 0.2
_STACK_DUMP = re.compile(r"Timeout \(\d|Fatal Python error|Windows fatal exception")


class TimeLimit(NamedTuple):
    """Sent by a task: it is ended unless it finishes, or sends another, within this many seconds."""

    seconds: float


class Transcript(NamedTuple):
    """What a task sent, and why its process ended early, if it did."""

    messages: list[Any]
    death: str = ""
    timed_out: bool = False


def run(
    task: Callable[..., None],
    *arguments: Any,
    root: Path | None,
    listen: Callable[[list[Any]], object] = len,
    kind: str = "model",
) -> Transcript:
    """Call `task(send, *arguments)` in a new process.

    Args:
        root: The folder that holds the user's code.
        listen: Told the messages so far, after each one and a few times a second.
        kind: What that code is called in a message.
    """
    messages, limit = [], 0.0
    with closing(Child(__name__, SCRIPT_ENVIRONMENT)) as child:
        child.send((task, arguments))
        try:
            while (message := child.receive(_LOOK_SECONDS)) is not ...:
                if isinstance(message, TimeLimit):
                    limit = message.seconds
                elif message is not None:
                    messages.append(message)
                listen(messages)
            return Transcript(messages)
        except ChildEndedError as ending:
            cause = str(ending)
    dump = _STACK_DUMP.search(child.output)
    printed, stack = (
        (child.output[: dump.start()], child.output[dump.start() :]) if dump else (child.output, "")
    )
    if timed_out := stack.startswith("Timeout"):
        cause = f"did not answer within {limit:g} s"
    elif printed.strip():
        cause += f", after printing {printed.strip().splitlines()[-1][:300]!r}"
    return Transcript(messages, f"{faults.place_in_dump(stack, root)}The {kind} {cause}.", timed_out)


def answer(request: tuple[Callable[..., None], tuple[Any, ...]], send: Send) -> None:
    def relay(message: Any) -> None:
        send(message)
        if isinstance(message, TimeLimit):
            # This timer needs no interpreter lock, so it also ends a loop in compiled code, and shows where.
            faulthandler.dump_traceback_later(message.seconds, exit=True, file=2)

    seed_global_generators()
    task, arguments = request
    task(relay, *arguments)
    send(...)
