"""Checking equation models and PEtab problems without a new process, which takes a second to load numba."""

import pickle
from unittest.mock import patch

from eacop.plugins import isolation

_in_a_child = isolation.run


def checking_here():
    """A context manager or a decorator. Python files still get a process, since they may do anything."""
    return patch.object(isolation, "run", _run)


def _run(task, *arguments, root, listen=len, **more):
    if root is None or any(root.rglob("*.py")):
        return _in_a_child(task, *arguments, root=root, listen=listen, **more)
    messages = []

    def send(message):
        if not isinstance(message, isolation.TimeLimit):
            messages.append(pickle.loads(pickle.dumps(message)))
        listen(messages)

    task(send, *pickle.loads(pickle.dumps(arguments)))
    return isolation.Transcript(messages)
