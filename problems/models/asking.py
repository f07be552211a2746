"""Putting a question to a problem in another process, which answers with plain data."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from eacop import rules
from eacop.errors import EacopError
from eacop.model import Function
from eacop.plugins import isolation
from eacop.plugins.scripts import describe_error
from eacop.problem import Problem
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

    if is_built_in(ref):
        transcript = isolation.run(_answer, ref, question, arguments, root=None, listen=hear, shared=True)
    else:
        with unpacked(ref) as model:
            transcript = model.run(_answer, question, arguments, listen=hear)
    if transcript.error:
        raise EacopError(transcript.error)
    return transcript.messages


class Copy(NamedTuple):
    """A model's files in the folder `root`. Its `snapshot` has no archive, which would only be ballast."""

    snapshot: Snapshot
    root: Path
    entry: Path

    def run(
        self, task: Callable[..., None], *arguments: Any, listen: Callable[[list[Any]], object] = len
    ) -> isolation.Transcript:
        """Call `task(send, self, *arguments)` in another process, under the rules of the model's study."""
        task, shared = partial(_reading, self.snapshot.earlier, task), not kinds.is_python(self.entry)
        return isolation.run(task, self, *arguments, root=self.root, listen=listen, shared=shared)

    def load(self) -> Problem:
        """As if it were new, though a shared process may have loaded and used it before."""
        problem = copy(self.snapshot.load(unpacked=self.entry))
        if problem.simulated:
            problem.simulated.accuracy = 0
        return problem


@contextmanager
def unpacked(ref: Reference) -> Iterator[Copy]:
    """A throw-away copy of a model, just as a worker would get it."""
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
        yield Copy(replace(snapshot, archive=b""), root, entry)


def _reading(as_earlier: bool, task: Callable[..., None], *arguments: Any) -> None:
    with rules.reading(as_earlier=as_earlier):
        task(*arguments)


def _answer(send: Send, model: Copy | str, question: Callable[..., Iterator[Any]], arguments: Any) -> None:
    send(isolation.TimeLimit(ANSWER_SECONDS))
    try:
        problem = model.load() if isinstance(model, Copy) else copy(built_in(model, noise=False))
        fun = _renewing_the_limit(problem.model.fun, send)
        if problem.model.shares_steps:
            beside = _renewing_the_limit(cast(Any, problem.model.fun).beside, send)
            vars(fun).update(shares_steps=True, beside=beside)
        problem.model = replace(problem.model, fun=fun)
        problem.view = problem.view and _renewing_the_limit(problem.view, send)
        for answer in question(problem, *arguments):
            send(answer)
    except (Exception, SystemExit) as error:
        send(EacopError(describe_error(error, model.root if isinstance(model, Copy) else None)))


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
