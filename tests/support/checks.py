"""Checking equation models and PEtab problems without a new process, which takes a second to load numba."""

import pickle
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

from eacop.plugins import isolation
from eacop.problems.models import snapshot
from eacop.processes import warm

_in_a_child = isolation.run


@contextmanager
def checking_here():
    """A context manager or a decorator. Python files still get a process, since they may do anything."""
    with patch.object(isolation, "run", _run), patch.object(warm, "keeping", lambda *_, **__: nullcontext()):
        yield


def _run(task, *arguments, root, listen=len, **more):
    if root is None or any(root.rglob("*.py")):
        return _in_a_child(task, *arguments, root=root, listen=listen, **more)
    messages = []

    def send(message):
        if not isinstance(message, isolation.TimeLimit):
            messages.append(pickle.loads(pickle.dumps(message)))
        listen(messages)

    with patch.dict(snapshot._problems, clear=True):
        task(send, *pickle.loads(pickle.dumps(arguments)))
    return isolation.Transcript(messages)
