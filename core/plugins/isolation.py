"""Trying a user's script in a child process, where it may crash, exit or hang without harm."""

import faulthandler
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from eacop.plugins.scripts import place_in_stack, seed_global_generators
from eacop.processes import warm
from eacop.processes.child import STACK_SIGNAL, ChildEndedError, ChildTimeoutError, Deadline, Send
from eacop.system import import_for_good

_LOOK_SECONDS = 0.2
_STACK_DUMP = re.compile(r"Timeout \(\d|Fatal Python error|Windows fatal exception")


class TimeLimit(NamedTuple):
    """Sent by a task: it is ended unless it finishes, or sends another, within this many seconds."""

    seconds: float


class Transcript(NamedTuple):
    """What a task sent, and why its process ended early, if it did."""

    messages: list[Any]
    error: str = ""
    timed_out: bool = False


def run(
    task: Callable[..., None],
    *arguments: Any,
    root: Path | None,
    listen: Callable[[list[Any]], object] = len,
    kind: str = "model",
    shared: bool = False,
) -> Transcript:
    """Call `task(send, *arguments)` in another process.

    Args:
        root: The folder that holds the user's code.
        listen: Told the messages so far, after each one and a few times a second.
        kind: What that code is called in a message.
        shared: The task runs no user's Python, so its process may serve other tasks before and after.
    """
    messages, deadline = [], Deadline()
    with warm.process(shared) as child:
        child.send((task, arguments))
        try:
            while (message := child.receive(_LOOK_SECONDS, deadline)) is not ...:
                if isinstance(message, TimeLimit):
                    deadline = Deadline(message.seconds)
                elif message is not None:
                    messages.append(message)
                listen(messages)
            return Transcript(messages)
        except ChildEndedError as ending:
            cause, timed_out = str(ending), isinstance(ending, ChildTimeoutError)
    printed = _STACK_DUMP.split(child.output)[0].strip()
    if printed and not timed_out:
        cause += f", after printing {printed.splitlines()[-1][:300]!r}"
    return Transcript(messages, f"{place_in_stack(child.stack, root)}The {kind} {cause}.", timed_out)


def answer(request: str | tuple[Callable[..., None], tuple[Any, ...]], send: Send) -> None:
    """Perform a task, or import a module that one may need."""
    if isinstance(request, str):
        with suppress(Exception):  # a task that needs it says what is wrong
            import_for_good(request)
        return

    def relay(message: Any) -> None:
        send(message)
        if isinstance(message, TimeLimit) and STACK_SIGNAL is None:
            # On Windows nobody can ask for the stack, so it is printed just before the deadline.
            faulthandler.dump_traceback_later(0.9 * message.seconds, file=2)

    seed_global_generators()
    task, arguments = request
    task(relay, *arguments)
    faulthandler.cancel_dump_traceback_later()
    send(...)
