"""Putting a question to a problem in a process of its own, which answers with plain data."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from eacop import rules
from eacop.errors import EacopError
from eacop.model import Function
from eacop.plugins import isolation
from eacop.plugins.scripts import describe_error
from eacop.problems.catalogue import built_in, is_model_file
from eacop.problems.models import kinds
from eacop.problems.models.snapshot import Snapshot, take
from eacop.processes.child import Send
from eacop.system import find_scratch_space

Reference = Snapshot | Path | str
"""A snapshot, the path of a model file, or the id of a built-in problem."""

# For loading, and for each evaluation after that.
ANSWER_SECONDS = 600.0

T = TypeVar("T")


def is_built_in(ref: Reference) -> bool:
    return isinstance(ref, str) and not is_model_file(ref)


def ask(
    ref: Reference,
    question: Callable[..., Iterator[T]],
    *arguments: Any,
    listen: Callable[[list[T]], object] = len,
) -> list[T]:
    """What `question(problem, *arguments)` yields.

    Args:
        listen: Told the answers so far, a few times a second. If it raises an exception, the process ends.

    Raises:
        EacopError: The model could not be loaded, or failed, crashed or hung.
    """

    def hear(messages: list[Any]) -> None:
        if messages and isinstance(messages[-1], EacopError):
            raise messages[-1]
        listen(messages)

    with nullcontext((None, ref)) if is_built_in(ref) else unpacked(ref) as (root, entry):
        task = under_its_rules(ref, _answer)
        transcript = isolation.run(task, entry, root, question, arguments, root=root, listen=hear)
    if transcript.error:
        raise EacopError(transcript.error)
    return transcript.messages


def under_its_rules(ref: Reference, task: Callable[..., None]) -> Callable[..., None]:
    """A task for another process, which reads data by the rules that the model's study was made under."""
    return partial(_reading, isinstance(ref, Snapshot) and ref.earlier, task)


@contextmanager
def unpacked(ref: Reference) -> Iterator[tuple[Path, Path]]:
    """A throw-away copy of a model, just as a worker would get it: its folder and its model file."""
    snapshot = ref if isinstance(ref, Snapshot) else take(ref)
    find_scratch_space()
    with ExitStack() as stack:
        try:
            scratch = tempfile.TemporaryDirectory(prefix="eacop-", ignore_cleanup_errors=True)
            root = Path(stack.enter_context(scratch)).resolve()
            entry = snapshot.unpack(root)
        except OSError as error:
            raise EacopError(
                f"The model runs from a temporary copy, which cannot be written ({error.strerror}). "
                "Free some space, or set TMPDIR to a folder on another disk."
            ) from error
        yield root, entry


def _reading(as_earlier: bool, task: Callable[..., None], *arguments: Any) -> None:
    with rules.reading(as_earlier=as_earlier):
        task(*arguments)


def _answer(
    send: Send, entry: Path | str, root: Path | None, question: Callable[..., Iterator[Any]], arguments: Any
) -> None:
    send(isolation.TimeLimit(ANSWER_SECONDS))
    try:
        problem = kinds.load(entry) if root else built_in(entry, noise=False)
        problem.model = replace(problem.model, fun=_renewing_the_limit(problem.model.fun, send))
        problem.view = problem.view and _renewing_the_limit(problem.view, send)
        for answer in question(problem, *arguments):
            send(answer)
    except (Exception, SystemExit) as error:
        send(EacopError(describe_error(error, root)))


def _renewing_the_limit(function: Function, send: Send) -> Function:
    """A question may take any time, as long as the model keeps answering."""
    renewed = -math.inf

    def call(*arguments: Any) -> Any:
        nonlocal renewed
        if time.monotonic() > renewed + 1:
            renewed = time.monotonic()
            send(isolation.TimeLimit(ANSWER_SECONDS))
        return function(*arguments)

    return call
